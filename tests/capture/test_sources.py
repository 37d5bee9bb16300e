import json
import subprocess
import sys
from itertools import islice

import numpy as np
import pytest

from edged.capture import usb
from edged.capture.csi import ARGUS, camera_stage
from edged.capture.file import VideoFile
from edged.config.camera import CameraConfig
from edged.errors import UserError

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


def test_argus_is_given_the_size_the_rate_and_the_exposure():
    config = CameraConfig(source="csi://1", frame_rate=12.5, exposure_ms=2)
    assert " ".join(camera_stage(ARGUS, config, (642, 360))) == (
        "nvarguscamerasrc sensor-id=1 exposuretimerange=2000000 2000000 ! "
        "video/x-raw(memory:NVMM),format=NV12,width=648,height=360,framerate=25/2 ! nvvidconv"
    )


@pytest.mark.parametrize(
    "url",
    [
        "admin:hunter2@cam/a",
        "cam:554/user=a_password=hunter2",
        "a:hunter2/x@cam",
        "cam?p=a@hunter2",
    ],
)
def test_a_cameras_name_holds_no_password(url):
    config = CameraConfig(source=f"rtsp://{url}")
    assert "hunter2" not in config.name + repr(config)
