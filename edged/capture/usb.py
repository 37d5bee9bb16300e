"""Frames from a USB (V4L2) camera, with the driver's stamps. Not yet run on a real camera."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from edged.capture.source import Frame, check_frame_size, frame_rate, silence_decoders
from edged.capture.stamps import StampCleaner
from edged.errors import UserError

STALL_S = 5


class UsbCamera:
    """Reads in a thread of its own and keeps only the newest frame, so it is never behind."""

    live = True

    def __init__(self, device: Path, frame_size: tuple[int, int]) -> None:
        self.dropped = 0
        self._device = device
        self._capture = _open(device, frame_size)
        self._changed = threading.Condition()
        self._newest: Frame | None = None
        self._reading = True
        self._reader = threading.Thread(target=self._read, name="camera", daemon=True)

    def __iter__(self) -> Iterator[Frame]:
        self._reader.start()
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._newest or not self._reading, 2 * STALL_S)
                frame, self._newest = self._newest, None
            if frame is None:
                raise UserError(f"the camera {self._device} gives no frames: check its cable")
            yield frame

    def close(self) -> None:
        self._reading = False
        if self._reader.is_alive():
            self._reader.join(2 * STALL_S)
        if not self._reader.is_alive():
            self._capture.release()

    def _read(self) -> None:
        stamps = StampCleaner(frame_rate(self._capture))
        while self._reading and self._capture.grab():
            decoded, image = self._capture.retrieve()
            time_s = stamps.clean(self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1000)
            with self._changed:
                self.dropped += self._newest is not None or not decoded
                if decoded:
                    self._newest = Frame(np.asarray(image, np.uint8), time_s)
                    self._changed.notify()
        with self._changed:
            self._reading = False
            self._changed.notify()


def _open(device: Path, frame_size: tuple[int, int]) -> cv2.VideoCapture:
    if not device.exists():
        raise UserError(f"there is no camera at {device}: look in /dev/v4l/by-id/ for its name")
    if not os.access(device, os.R_OK | os.W_OK):
        raise UserError(f"no permission to open the camera {device}: join the group video")
    silence_decoders()
    os.environ.setdefault("OPENCV_VIDEOIO_V4L_SELECT_TIMEOUT", str(STALL_S))
    capture = cv2.VideoCapture(str(device), cv2.CAP_V4L2)
    if not capture.isOpened():
        raise UserError(f"cannot open {device}: it is no camera, or another program has it")
    # Both are wishes. The lanes are scaled to whatever size the camera gives.
    capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
    capture.set(cv2.CAP_PROP_FRAME_WIDTH, frame_size[0])
    capture.set(cv2.CAP_PROP_FRAME_HEIGHT, frame_size[1])
    check_frame_size(capture, f"the camera {device}")
    return capture
