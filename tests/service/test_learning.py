"""Lanes from the traffic. The simulator proves the geometry; real clips are in the benchmark."""

import threading
from itertools import count, islice

import cv2
import numpy as np
import pytest

from benchmarks import lanes
from edged.capture.source import Frame
from edged.config.loading import load_config
from edged.errors import UserError
from edged.road.learning.course import Course
from edged.road.learning.guess import PART_CELLS, Guess, Part
from edged.service.learner import Learner
from edged.service.learning import learn_road
from edged.service.reel import Reel
from edged.sim.layout import Layout
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.traffic import random_traffic
from tests.support.brokers import wait_until
from tests.support.commands import edged, refusal
from tests.support.scenes import methods, passages_in, road_of, run_pipeline

LAYOUT = Layout((1, -1, -1))
BEND_PX = 70


def bent(image):
    rows, columns = np.indices(image.shape[:2], np.float32)
    shifts = BEND_PX * (1 - rows / 200).clip(0) ** 2 * 2
    return cv2.remap(image, columns - shifts, rows, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)


@pytest.mark.parametrize(("light", "seen"), [("night", np.copy), ("day", bent)])
def test_lanes_directions_and_counts(light, seen):
    scene = Scene(LAYOUT, random_traffic(LAYOUT, 18, 2, 3000), 18, light, frame_rate=12)
    reel = Reel()
    for image, time_s in SimulatedCamera(scene):
        reel.add(seen(image), time_s)
    road, drawn = learn_road(reel, methods()).road.build(), road_of(LAYOUT)
    assert [lanes.lane_at(lane, drawn, road) for lane in drawn.lanes] == ["1", "2", "3"]
    assert len(road.lanes) == 3
    assert (len(road.lanes[1].middle) > 2) == (seen is bent)
    passages = passages_in(run_pipeline(road, reel))
    assert len(passages) == pytest.approx(len(scene.vehicles), rel=0.1)
    assert not any(passage.wrong_way for passage in passages)


def test_a_real_night(footage):
    assert lanes.row_of(footage / "night-urban")[-1] == "yes"


def test_the_command_writes_a_site_file_and_keeps_the_earlier(busy_clip, tmp_path):
    (out := tmp_path / "High Street.yaml").write_text("# mine\n")
    words = ["learn-lanes", busy_clip / "video.mp4", "--out", out]
    done = edged(*words, "--picture", tmp_path / "road.png", check=True)
    assert "2 towards the camera and 1 away" in done.stdout
    assert (tmp_path / "High Street.yaml.old").read_text() == "# mine\n"
    assert load_config(out).site.id == "High-Street"
    assert out.read_text().startswith("# Lanes learned from")
    assert cv2.imread(str(tmp_path / "road.png")).shape[2] == 3
    assert "would overwrite" in refusal(*words[:3], words[1])


def test_too_little_traffic_on_a_live_camera_says_what_would_help(usb_camera, tmp_path):
    words = ["/dev/video-edged-test", "--seconds", 5, "--out", tmp_path / "site.yaml"]
    message = refusal("learn-lanes", *words, env=usb_camera)
    assert "too little traffic" in message
    assert "Watch for longer" in message
    assert not list(tmp_path.iterdir())


def test_a_wide_road_is_followed_in_small_parts_that_share_it_out():
    course = Course(np.array([320.0, 180]), np.array([1.0, 0]), 0.0, np.zeros(4))
    guess = Guess(course, 30.0, (-300, 300), (-90, 90), (640, 360))
    parts = list(guess.parts())
    assert max(np.prod(part.view.shape) for part in parts) < 1.1 * PART_CELLS
    assert np.prod(guess.view().shape) > 5 * PART_CELLS
    for column in np.arange(7.0, 634, 6):
        acrosses = [(column - part.view.strips[0].to_pixel(0, 1)[0]) / 30 for part in parts]
        assert sum(map(Part.holds, parts, acrosses)) == 1


def test_the_reel_spends_its_bytes_on_what_moves_and_survives_a_change_of_size(monkeypatch):
    monkeypatch.setattr("edged.service.reel.MOST_BYTES", 600_000)
    noise = np.random.default_rng(0).normal(120, 90, (360, 640, 3))
    road, reel, shown = cv2.GaussianBlur(noise, (0, 0), 1.5).astype(np.uint8), Reel(), []
    reel.add(road[:200], 0.0)
    for step in range(1, 100):
        shown.append(cv2.circle(road.copy(), (6 * step, 180), 30, (20, 30, 240), -1))
        reel.add(shown[-1], step / 10)
    assert not reel.is_full, "as plain JPEGs they take 4 MB"
    for (image, _), true in zip(reel, shown, strict=True):
        assert cv2.PSNR(image, true) > 30
    assert cv2.PSNR(reel.empty_road(), road) > 30


def test_no_second_reel_is_filled_while_a_full_one_is_tried(monkeypatch):
    tried, may_end = [], threading.Event()

    def slow_attempt(reel, _methods):
        tried.append(len(reel))
        may_end.wait(60)
        raise UserError("too few")

    monkeypatch.setattr("edged.service.reel.MOST_PICTURES", 5)
    monkeypatch.setattr("edged.service.learner.learn_road", slow_attempt)
    learner = Learner(methods())
    frames = (Frame(np.full((90, 160, 3), 99 * (n % 2), np.uint8), n / 10) for n in count())
    for frame in islice(frames, 20):
        learner.take(frame)
    assert not len(learner._reel)
    may_end.set()
    wait_until(lambda: learner.take(next(frames)) or len(tried) > 1)
    assert tried[:2] == [5, 5]


def test_a_still_road_fills_no_memory():
    reel, road = Reel(), np.full((360, 640, 3), 90, np.uint8)
    for step in range(600):
        reel.add(road, step / 10)
    assert len(reel) <= 11
