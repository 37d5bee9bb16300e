import errno
import json
import subprocess
import sys
from contextlib import closing
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.capture import usb
from edged.capture.exposure import next_exposure
from edged.capture.file import VideoFile
from edged.capture.live import LiveCamera
from edged.config.camera import CameraConfig
from edged.errors import UserError
from tests.support.cameras import Usb

SLOW_READER = """
import json, time
from edged.capture.live import Frame, LiveCamera
from edged.capture.usb import CameraConfig, UsbDevice
camera = LiveCamera(UsbDevice(CameraConfig(source="/dev/video-edged-test"), (1280, 720)))
times = []
for frame in (item for item in camera if isinstance(item, Frame)):
    times.append(frame.time_s)
    if len(times) == 6:
        break
    before = camera.dropped
    while camera.dropped < before + 2:
        time.sleep(0.01)
camera.close()
print(json.dumps([times, camera.dropped, frame.image.shape]))
"""
EXPOSURE_READER = """
import json, sys, cv2
from edged.capture import exposure
from edged.capture.usb import CameraConfig, UsbDevice
exposure.PERIOD_S = 0
config = CameraConfig(source="/dev/video-edged-test", **{sys.argv[1]: 8})
capture = UsbDevice(config, (640, 360)).open()
images = [capture.grab() and capture.retrieve()[1] for _ in range(20)]
print(json.dumps([capture.get(cv2.CAP_PROP_EXPOSURE) / 10, images[-1].mean()]))
"""


def test_a_looped_file_keeps_its_time_going(clip):
    video = VideoFile(clip / "video.mp4", loop=True)
    times = [frame.time_s for frame in islice(video, video.frame_count + 20)]
    assert np.diff(times) == pytest.approx(0.04)


def test_a_camera_that_outruns_its_reader_drops_old_frames_and_counts_them(usb_camera):
    command = [sys.executable, "-c", SLOW_READER]
    printed = subprocess.check_output(command, env=usb_camera, timeout=60)
    times, dropped, shape = json.loads(printed)
    numbers = (np.array(times) - times[0]) * 25
    assert shape == [360, 640, 3]
    assert numbers == pytest.approx(np.rint(numbers), abs=0.05), (
        "the driver's stamps, not the reader's"
    )
    assert np.diff(np.rint(numbers)).min() >= 3
    assert dropped == pytest.approx(numbers[-1] + 1 - len(times), abs=2)


def test_an_error_of_the_system_does_not_end_the_reconnecting():
    class Device:
        name, attempts = "stand-in", 0

        def open(self):
            self.attempts += 1
            raise OSError(errno.EMFILE, "Too many open files")

        def abort(self):
            return None

    with closing(LiveCamera(device := Device())) as camera:
        gap = next(gap for gap in camera if device.attempts > 1 or gap.time_s > 10)
    assert device.attempts > 1
    assert "Too many open files" in gap.cause


def test_a_renumbered_camera_is_found_by_its_steady_name(tmp_path, monkeypatch):
    (tmp_path / "by-id").mkdir()
    monkeypatch.setattr(usb, "STEADY_NAMES", [tmp_path / "by-id"])
    (tmp_path / "by-id/acme").symlink_to(tmp_path / "video0")
    (tmp_path / "video0").touch()
    device = usb.UsbDevice(CameraConfig(source=str(tmp_path / "video0")), (640, 360))
    with pytest.raises(UserError, match="cannot open"):
        device.open()
    (tmp_path / "video0").rename(tmp_path / "video2")
    (tmp_path / "by-id/acme").unlink()
    (tmp_path / "by-id/acme").symlink_to(tmp_path / "video2")
    with pytest.raises(UserError, match=r"cannot open .*by-id/acme"):
        device.open()


def test_usb_cameras_are_listed_once_each(tmp_path, monkeypatch):
    for name, bus, index in (("video0", "usb1", 0), ("video1", "usb1", 1), ("video10", "soc", 0)):
        (node := tmp_path / bus / name).mkdir(parents=True)
        (node / "index").write_text(f"{index}\n")
        (node / "name").write_text("Acme\n")
        (tmp_path / name).symlink_to(node)
    monkeypatch.setattr(usb, "DEVICES", tmp_path)
    monkeypatch.setattr(usb, "STEADY_NAMES", [])
    assert list(usb.usb_cameras()) == [("/dev/video0", "Acme")]


@pytest.mark.parametrize(
    ("key", "light", "exposure_ms", "brightness"),
    [
        ("max_exposure_ms", "noon", (0.5, 2), (70, 150)),
        ("max_exposure_ms", "night", (8, 8), (0, 40)),
        ("exposure_ms", "noon", (8, 8), (240, 255)),
    ],
)
def test_a_usb_exposure_cap_holds_by_night_and_gives_way_at_noon(
    key, light, exposure_ms, brightness, usb_camera, tmp_path
):
    (tmp_path / light).touch()
    command = [sys.executable, "-c", EXPOSURE_READER, key]
    printed = subprocess.check_output(command, env=Usb(tmp_path, usb_camera).env, timeout=60)
    found_ms, found_brightness = json.loads(printed)
    assert exposure_ms[0] <= found_ms <= exposure_ms[1]
    assert brightness[0] <= found_brightness <= brightness[1]


@given(st.integers(1, 10_000), st.integers(1, 10_000), st.floats(1e-3, 1e3))
def test_the_exposure_settles_under_its_cap_on_a_camera_with_coarse_steps(start, cap, light):
    exposures = [min(start, cap)]
    for _ in range(60):
        real = 2 ** int(np.log2(exposures[-1]))
        exposures.append(next_exposure(exposures[-1], min(255, light * real), cap))
    assert 1 <= min(exposures) <= max(exposures) <= cap
    assert exposures[-1] == exposures[-2]
