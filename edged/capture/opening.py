"""The source that a site file names."""

from __future__ import annotations

from pathlib import Path
from threading import Event

from edged.capture.file import VideoFile
from edged.capture.paced import Paced
from edged.capture.source import Source
from edged.capture.usb import UsbCamera
from edged.config.model import Config
from edged.errors import UserError


def open_source(config: Config, stop: Event) -> Source:
    if config.camera is None:
        raise UserError("camera.source is missing: name a camera or a video in the site file")
    path = Path(config.camera.source)
    if path.is_char_device() or (path.is_relative_to("/dev") and not path.is_file()):
        return UsbCamera(path, config.road.frame_size)
    return Paced(VideoFile(path, loop=config.camera.loop), stop)
