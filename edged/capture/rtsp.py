"""A network camera. Its size, frame rate and exposure are set on the camera itself."""

from __future__ import annotations

import os

import cv2

from edged.capture.live import STALL_S
from edged.capture.source import check_frame_size, silence_decoders
from edged.config.camera import CameraConfig
from edged.errors import UserError

OPEN_S = 10


class RtspDevice:
    def __init__(self, config: CameraConfig) -> None:
        self.name = config.name
        self._url = config.source

    def open(self) -> cv2.VideoCapture:
        silence_decoders()
        # Over UDP a lost packet smears the picture until the next key frame.
        os.environ.setdefault("OPENCV_FFMPEG_CAPTURE_OPTIONS", "rtsp_transport;tcp")
        timeouts = [cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, OPEN_S * 1000]
        timeouts += [cv2.CAP_PROP_READ_TIMEOUT_MSEC, STALL_S * 1000]
        capture = cv2.VideoCapture(self._url, cv2.CAP_FFMPEG, timeouts)
        if not capture.isOpened():
            raise UserError(f"cannot open the camera {self.name}: check its address and password")
        check_frame_size(capture, f"the camera {self.name}")
        return capture

    def abort(self) -> None:
        """A read gives up by itself."""
