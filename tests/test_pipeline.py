"""Whole simulated scenes. They prove geometry and logic, never accuracy on roads."""

from dataclasses import replace
from itertools import groupby

import cv2
import numpy as np
import pytest

from edged.capture.source import Frame
from edged.road.lanes import Lane
from edged.sim.layout import Layout
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.traffic import Vehicle, random_traffic
from tests.support.scenes import count_scene, match, passages_in, road_of, run_pipeline

TWO_LANES = Layout(directions=(1, -1))
TWO_CARS = Scene(TWO_LANES, [Vehicle(0, 1, 2.0, 70), Vehicle(1, -1, 3.0, 90)], 5)


def busy(layout, light, seconds=30, seed=5, **options):
    return Scene(
        layout, random_traffic(layout, seconds, seed), seconds, light, seed=seed, **options
    )


@pytest.mark.parametrize("light", ["day", "night"])
@pytest.mark.parametrize(
    ("layout", "frame_rate"),
    [(Layout(), 25), (Layout((-1, -1, -1), 6.0, 3.0), 12), (Layout((1, 1), 11.0, -5.0), 15)],
)
def test_counts_speeds_and_classes(layout, frame_rate, light):
    scene = busy(layout, light, frame_rate=frame_rate)
    hits, jaccard = match(scene.vehicles, count_scene(scene))
    assert jaccard >= 0.95
    assert {passage.mode for _, passage in hits} == {light}
    assert not any(passage.wrong_way for _, passage in hits)
    assert np.mean([abs((p.speed_kmh or 0) - v.speed_kmh) <= 5 for v, p in hits]) >= 0.9
    assert np.mean([p.vehicle_class == v.vehicle_class for v, p in hits]) >= 0.8


@pytest.mark.parametrize(
    ("light", "modes"), [("dusk", ["day", "night"]), ("dawn", ["night", "day"])]
)
def test_twilight_switches_once_and_loses_and_doubles_nothing(light, modes):
    scene = busy(Layout(), light, seconds=50, frame_rate=15)
    passages = count_scene(scene)
    assert [mode for mode, _ in groupby(passage.mode for passage in passages)] == modes
    assert match(scene.vehicles, passages)[1] == 1


def test_an_empty_noisy_road_counts_nothing():
    assert count_scene(Scene(TWO_LANES, [], 20, frame_rate=12, noise_levels=8)) == []


def lanes_counted(frames, road=None):
    passages = passages_in(run_pipeline(road or road_of(TWO_LANES), frames))
    return [(passage.lane, passage.wrong_way) for passage in passages]


def test_exposure_jumps_count_nothing_and_lose_nothing():
    frames = (
        Frame(cv2.convertScaleAbs(image, alpha=(1.0, 0.7, 1.2)[int(time_s / 0.7) % 3]), time_s)
        for image, time_s in SimulatedCamera(TWO_CARS)
    )
    assert lanes_counted(frames) == [("1", False), ("2", False)]


def test_the_lanes_follow_a_change_of_frame_size():
    frames = (
        Frame(cv2.resize(image, (352, 288) if time_s < 0.5 else (1280, 720)), time_s)
        for image, time_s in SimulatedCamera(TWO_CARS)
    )
    assert lanes_counted(frames) == [("1", False), ("2", False)]


def test_a_lane_drawn_backwards_counts_its_traffic_as_wrong_way():
    road = road_of(TWO_LANES)
    road = replace(road, lanes=(road.lanes[0], Lane("2", road.lanes[1].edges[:, ::-1])))
    assert lanes_counted(SimulatedCamera(TWO_CARS), road) == [("1", False), ("2", True)]


def test_without_a_calibration_there_are_counts_and_classes_but_no_speeds():
    road = replace(road_of(TWO_LANES), calibration=None)
    passages = passages_in(run_pipeline(road, SimulatedCamera(TWO_CARS)))
    assert [(passage.vehicle_class, passage.speed_kmh) for passage in passages] == [
        ("car", None)
    ] * 2


def speeds_in(scene, **choices):
    hits, jaccard = match(scene.vehicles, count_scene(scene, **choices))
    assert jaccard == 1
    return np.array([passage.speed_kmh for _, passage in hits])


def test_speeds_hold_when_the_frame_rate_collapses_in_the_dark():
    fast, slow = (speeds_in(replace(TWO_CARS, light="night", frame_rate=rate)) for rate in (30, 8))
    assert slow == pytest.approx(fast, rel=0.03)


@pytest.mark.parametrize(("height_m", "speed"), [(5, "fit"), (12, "fit"), (12, "mean")])
def test_lamps_are_corrected_for_their_height(height_m, speed):
    scene = replace(TWO_CARS, layout=Layout((1, -1), height_m), light="night", wetness=0)
    assert speeds_in(scene, night="peaks", speed=speed) == pytest.approx([70, 90], rel=0.04)
