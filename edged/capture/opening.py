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
from edged.config.model import Config
from edged.errors import UserError


def open_source(config: Config) -> Source:
    """A camera is not touched until the first frame is asked for."""
    if (camera := config.camera) is None:
        raise UserError("camera.source is missing: name a camera or a video in the site file")
    if camera.kind == "file":
        return Paced(VideoFile(Path(camera.source), loop=camera.loop))
    if camera.kind == "rtsp":
        return LiveCamera(RtspDevice(camera))
    device = CsiDevice if camera.kind == "csi" else UsbDevice
    return LiveCamera(device(camera, camera.size or config.road.frame_size))
