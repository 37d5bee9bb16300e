"""Calibration from the video alone. Exact boxes prove the geometry, and clips the whole of it."""

import json
import math
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import yaml

from benchmarks import calibration as benchmark
from edged.config.loading import load_config
from edged.road.view import RoadView
from edged.self_calibration.car_boxes import CAR_OUTLINE_M
from edged.self_calibration.dash_patterns import choose_scale
from edged.self_calibration.dashes import Dashes
from edged.self_calibration.estimation import CannotCalibrateError, estimate_calibration
from edged.self_calibration.evidence import BOXES_PER_CAR, CarSample, Evidence
from edged.self_calibration.monitor import CalibrationMonitor
from edged.self_calibration.pinhole import Pinhole
from edged.sim.layout import Layout
from edged.sim.scene import Scene, SimulatedCamera
from tests.support.brokers import wait_until
from tests.support.commands import invoked, read_events
from tests.support.pages import ask, serving
from tests.support.scenes import road_of

LAYOUTS = {
    "frontal": Layout((1, 1, -1, -1)),
    "oblique": Layout((-1, -1, -1), 6.0, 15.0, focal_px=800.0),
    "steep": Layout((1, 1), 20.0, -3.0, focal_px=500.0, stretch_m=(8.0, 16.0, 40.0)),
}


def exact_cars(layout, count=12):
    outline, cars = np.concatenate([CAR_OUTLINE_M, CAR_OUTLINE_M * (-1, 1, 1)]), []
    for lane in np.arange(count) % len(layout.directions):
        way, x = layout.directions[lane], layout.edge_x(lane + 0.5)
        ys = layout.stretch_m[1] + way * np.linspace(-4, 4, BOXES_PER_CAR)
        pixels = np.array([layout.project(outline * (1, way, 1) + (x, y, 0)) for y in ys])
        boxes = np.hstack([pixels.min(axis=1), pixels.max(axis=1)])
        cars.append(CarSample(boxes, boxes[-1, :2] - boxes[0, :2]))
    return cars


def bare_road(layout):
    return cv2.cvtColor(SimulatedCamera(Scene(layout, [], 1)).draw(0), cv2.COLOR_BGR2GRAY)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_the_dashes_give_the_scale_and_a_true_calibration_agrees(layout):
    view = RoadView(road_of(layout))
    evidence = Evidence(exact_cars(layout), still=bare_road(layout))
    estimate = estimate_calibration(view, evidence, "Asia/Kolkata")
    assert estimate.dash_period_m == 9
    assert estimate.typed_ratio == pytest.approx(1, abs=0.03)
    assert estimate.calibration.camera_height_m == pytest.approx(layout.camera_height_m, rel=0.1)
    assert "agrees" in estimate.facts[-1]


def test_without_dashes_the_cars_give_it_roughly():
    layout = LAYOUTS["oblique"]
    estimate = estimate_calibration(RoadView(road_of(layout)), Evidence(exact_cars(layout, 60)))
    assert estimate.dash_period_m is None
    assert abs(estimate.typed_ratio - 1) < 0.15 < estimate.uncertainty
    assert "rough" in estimate.warnings[0]


def test_the_vehicles_edges_give_the_scale_whatever_their_size():
    seen = benchmark.simulated(1103, is_unusual=True)
    error, stated = benchmark.error_of(seen, "nothing, and no dashes")
    assert abs(error) < 0.1
    assert stated < 0.2
    without_edges = seen.evidence._replace(edges=None, still=None)
    assert estimate_calibration(seen.view, without_edges).uncertainty > stated


@pytest.mark.parametrize("yaw", [-2.0, -0.4, 0.0, 1.2, 1.9])
def test_another_lens_keeps_the_roads_vanishing_point(yaw):
    camera = Pinhole((640, 360), 600, 8, 0.3, yaw, 0.02, 1.1, (5, -9))
    pixels, along = np.array([(10.0, 300), (600, 200)]), np.array([0, 1.0, 0])
    for other in camera.with_lens(600, 0.02), camera.with_lens(1500, -0.05):
        before, after = camera.directions(along, pixels), other.directions(along, pixels)
        assert after / np.linalg.norm(after) == pytest.approx(before / np.linalg.norm(before))


def test_it_refuses_where_it_cannot_tell():
    layout = LAYOUTS["frontal"]
    view, cars, still = RoadView(road_of(layout)), exact_cars(layout), bare_road(layout)
    with pytest.raises(CannotCalibrateError, match="2 cars were seen"):
        estimate_calibration(view, Evidence(cars[:2], None, still))
    with pytest.raises(CannotCalibrateError, match="no three dashes"):
        estimate_calibration(view, Evidence(cars, None, np.full_like(still, 99)), None, 9)
    far = Layout((-1,), 6.0, focal_px=1500.0, stretch_m=(50.0, 70.0, 120.0))
    flat = [car._replace(boxes=car.boxes + np.array([-40, 0, 40, 0])) for car in cars]
    with pytest.raises(CannotCalibrateError):
        estimate_calibration(view, Evidence(flat, None, still))
    with pytest.raises(CannotCalibrateError, match="no dashes were found, and from this angle"):
        estimate_calibration(RoadView(road_of(far)), Evidence(exact_cars(far, 4)))
    given = estimate_calibration(view, Evidence([], None, still), None, 9)
    assert given.typed_ratio == pytest.approx(1, abs=0.03)


def test_dashes_that_fit_two_standards_are_uncertain_until_the_zone_is_known():
    dashes = Dashes(10.4, 1 / 3, 0.005, 1.0)
    assert choose_scale(dashes, 0.2, None, None).log_error > math.log(12 / 9) - 0.05
    for zone, pattern in {"Europe/Warsaw": (4, 8), "Asia/Kolkata": (3, 6)}.items():
        assert choose_scale(dashes, 0.2, None, zone).pattern == pattern


def test_a_box_that_starts_by_night_takes_the_bare_road_from_the_day():
    pipeline = SimpleNamespace(view=RoadView(road_of(LAYOUTS["frontal"])), tracks=[])
    monitor = CalibrationMonitor(pipeline)
    for pipeline.mode, level, times_s in (
        ("night", 10, range(0, 36_000, 60)),
        ("day", 130, range(36_000, 36_300)),
    ):
        for time_s in times_s:
            monitor.take(np.full((36, 64, 3), level, np.uint8), time_s)
    assert monitor.evidence().still.mean() == pytest.approx(130, abs=2)


def uncalibrated(clip):
    site = yaml.safe_load((clip / "site.yaml").read_text())
    del site["road"]["calibration"]
    site["site"]["timezone"] = "Asia/Kolkata"
    return site


def test_the_command_writes_a_site_file_whose_speeds_are_marked(busy_clip, tmp_path):
    site, out, video = tmp_path / "site.yaml", tmp_path / "out.yaml", busy_clip / "video.mp4"
    site.write_text("# mine\n" + yaml.safe_dump(uncalibrated(busy_clip)))
    result = json.loads(
        invoked("calibrate", video, "--config", site, "--out", out, "--json").stdout
    )
    assert result["dash_period_m"] == 9
    assert out.read_text().startswith("# mine\n")
    assert load_config(out).road.calibration.estimated
    assert "estimated from the video; speeds are within" in invoked("check", "--config", out).stdout
    events, page = tmp_path / "events.jsonl", tmp_path / "survey.html"
    printed = invoked(
        "analyze", video, "--config", out, "--events", events, "--report", page
    ).stdout
    assert "mean km/h (estimated)" in printed
    assert all(vehicle["speed_estimated"] for vehicle in read_events(events))
    assert "Speeds are estimated" in page.read_text()


def test_feet_typed_for_metres_get_a_warning(busy_clip, tmp_path):
    site = uncalibrated(busy_clip)
    pixels = Layout((1, -1, -1)).project([(0, 18, 0), (0, 54, 0)]).tolist()
    site["road"]["calibration"] = {"distance": {"pixels": pixels, "metres": 118}}
    (path := tmp_path / "site.yaml").write_text(yaml.safe_dump(site))
    warned = invoked("calibrate", busy_clip / "video.mp4", "--config", path).stderr
    assert "disagrees with this estimate" in warned
    assert "feet" in warned


def test_the_daemon_estimates_where_it_is_asked_to(broker, busy_clip, tmp_path):
    site = uncalibrated(busy_clip)
    sections = {"road": site["road"], "speeds": {"estimate": True}}
    with broker.listening() as inbox, serving(broker, busy_clip, tmp_path, **sections) as box:
        wait_until(lambda: any(vehicle["speed_kmh"] for vehicle in inbox.of("vehicle")), 200)
        assert ask(box.port, "/health").json["road"] == "estimated"
    marked = [vehicle.get("speed_estimated", False) for vehicle in inbox.of("vehicle")]
    assert (marked[0], marked[-1]) == (False, True)
    assert (
        "the daemon's estimate"
        in invoked("calibrate", busy_clip / "video.mp4", "--config", box.site).stderr
    )


@pytest.mark.parametrize("variant", ["as it is", "mirrored"])
def test_a_real_motorway(footage, variant):
    seen = benchmark.recorded(footage / "day-motorway-b", variant)
    assert abs(benchmark.error_of(seen, "nothing")[0]) < 0.05
