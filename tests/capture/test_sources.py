import json
import subprocess
import sys
from itertools import islice

import numpy as np
import pytest

from edged.capture.file import VideoFile

SLOW_READER = """
import json, pathlib, time
from edged.capture.usb import UsbCamera
camera, times = UsbCamera(pathlib.Path("/dev/video-edged-test"), (1280, 720)), []
for frame in camera:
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
    numbers = np.array(times) * 25
    assert shape == [360, 640, 3]
    assert numbers == pytest.approx(np.rint(numbers)), "the driver's stamps, not the reader's"
    assert np.diff(np.rint(numbers)).min() >= 3
    assert dropped == pytest.approx(numbers[-1] + 1 - len(times), abs=2)
