"""The source that a site file names."""

from __future__ import annotations

from pathlib import Path

from edged.capture.csi import CsiDevice
from edged.capture.file import VideoFile
from edged.capture.live import LiveCamera
from edged.capture.paced import Paced
from edged.capture.rtsp import RtspDevice
from edged.capture.source import Source
from edged.capture.usb import UsbDevice
from edged.config.camera import CameraConfig
from edged.config.model import Config
from edged.errors import UserError

USUAL_SIZE = (1280, 720)


def open_source(config: Config) -> Source:
    """A camera is not touched until the first frame is asked for."""
    if (camera := config.camera) is None:
        raise UserError("camera.source is missing: name a camera or a video in the site file")
    return open_camera(camera, config.road.frame_size if config.road else USUAL_SIZE)


def open_camera(camera: CameraConfig, size: tuple[int, int] = USUAL_SIZE) -> Source:
    """`size` is asked for where the config names none."""
    if camera.kind == "file":
        return Paced(VideoFile(Path(camera.source), loop=camera.loop))
    if camera.kind == "rtsp":
        return LiveCamera(RtspDevice(camera))
    device = CsiDevice if camera.kind == "csi" else UsbDevice
    return LiveCamera(device(camera, camera.size or size))
