"""A camera that may be absent, stall or vanish, and is opened again until it works."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import Protocol

import cv2

from edged.arrays import Image
from edged.capture.source import (
    GAP_PERIOD_S,
    GAP_S,
    Capture,
    Frame,
    FrameRetriever,
    Gap,
    frame_rate,
)
from edged.capture.stamps import MIN_STEP_S, LiveStamps
from edged.errors import UserError

log = logging.getLogger(__name__)

STALL_S = 5
OPENING_S = 15
RETRY_S = 1.0


class Device(Protocol):
    """One kind of camera, which `LiveCamera` opens as often as it takes."""

    name: str

    def open(self) -> Capture: ...

    def abort(self) -> str | None:
        """Interrupt a read or an `open` that hangs. Returns the device's own error, if any."""


class LiveCamera:
    """A source that reads a camera in its own thread, and reconnects when it fails.

    Only the newest frame is kept, so a slow reader drops frames and adds no latency.
    """

    live = True

    def __init__(self, device: Device, rotation: int = 0) -> None:
        self.dropped = self.passed_over = 0
        self._wanted_s = 0.0
        self._in_use: Image | None = None
        self._spare: deque[Image] = deque(maxlen=2)
        self._device = device
        self._retriever = FrameRetriever(rotation)
        self._changed = threading.Condition()
        self._newest: Frame | None = None
        self._cause: str | None = None
        self._began = self._deadline = float("inf")
        self._restarting = False
        self._closing = threading.Event()
        self._reader = threading.Thread(target=self._read_forever, name="camera", daemon=True)

    def __iter__(self) -> Iterator[Frame | Gap]:
        self._began = time.monotonic()
        self._reader.start()
        reported_s, timeout_s = -MIN_STEP_S, GAP_PERIOD_S
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._newest, timeout_s)
                frame, self._newest = self._newest, None
            now = time.monotonic()
            reported_s = max(frame.time_s if frame else now - self._began, reported_s + MIN_STEP_S)
            timeout_s = GAP_S if frame else GAP_PERIOD_S
            if frame is None and now > self._deadline:
                self._deadline = float("inf")
                self._device.abort()
            self._in_use = frame.image if frame else None
            yield Frame(frame.image, reported_s) if frame else Gap(reported_s, self._cause)

    def hand_back(self, wanted_s: float) -> None:
        if self._in_use is not None:
            self._spare.append(self._in_use)
        self._wanted_s, self._in_use = wanted_s, None

    def restart(self) -> None:
        self._restarting = True

    def close(self) -> None:
        self._closing.set()
        self._device.abort()
        if self._reader.is_alive():
            self._reader.join(STALL_S + 1)

    def _read_forever(self) -> None:
        while not self._closing.is_set():
            cause = f"the camera {self._device.name} gives no frames: check its cable"
            self._deadline, self._restarting = time.monotonic() + OPENING_S, False
            try:
                capture = self._device.open()
                try:
                    self._read(capture)
                finally:
                    capture.release()
            except UserError as error:
                cause = str(error)
            except OSError as error:  # such as no free file or socket, which may pass
                cause = f"the camera {self._device.name} cannot be opened: {error.strerror}"
            except cv2.error:
                cause = f"the camera {self._device.name} gives frames that cannot be decoded"
            cause += f" ({detail})" if (detail := self._device.abort()) else ""
            if cause != self._cause and not self._closing.is_set() and not self._restarting:
                log.warning("%s; trying again", cause)
                self._cause = cause
            self._closing.wait(RETRY_S)

    def _read(self, capture: Capture) -> None:
        stamps = LiveStamps(frame_rate(capture))
        while not self._closing.is_set() and not self._restarting and capture.grab():
            now, stamp_s = time.monotonic(), capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
            time_s = stamps.place(stamp_s, now - self._began)
            if time_s < self._wanted_s:
                self.passed_over += 1
                continue
            image = self._retriever.retrieve(capture, self._spare.pop() if self._spare else None)
            with self._changed:
                self.dropped += self._newest is not None or image is None
                if image is not None:
                    self._newest = Frame(image, time_s)
                    self._deadline = now + STALL_S
                    self._changed.notify()
            if image is not None and self._cause:
                log.info("the camera %s gives frames", self._device.name)
                self._cause = None
