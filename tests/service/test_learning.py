"""Lanes from the traffic. The simulator proves the geometry; real clips are in the benchmark."""

import cv2
import numpy as np
import pytest

from benchmarks import lanes
from edged.config.loading import load_config
from edged.service.learning import learn_road
from edged.service.reel import Reel
from edged.sim.layout import Layout
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.traffic import random_traffic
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


def test_a_still_road_fills_no_memory():
    reel, road = Reel(), np.full((360, 640, 3), 90, np.uint8)
    for step in range(600):
        reel.add(road, step / 10)
    assert len(reel) <= 11
