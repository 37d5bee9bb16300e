"""A USB (V4L2) camera. Not yet run on a real one."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from pathlib import Path

import cv2

from edged.capture.live import STALL_S
from edged.capture.source import check_frame_size, silence_decoders
from edged.config.camera import CameraConfig
from edged.errors import UserError

log = logging.getLogger(__name__)

STEADY_NAMES = (Path("/dev/v4l/by-id"), Path("/dev/v4l/by-path"))
DEVICES = Path("/sys/class/video4linux")
MANUAL_EXPOSURE, AUTO_EXPOSURE = 1, 3
EXPOSURE_UNITS_PER_MS = 10


def steady_name(device: Path) -> Path:
    """One that finds the same camera when it comes back under another number."""
    links = (link for folder in STEADY_NAMES for link in sorted(folder.glob("*")))
    is_steady = device.is_symlink()
    return device if is_steady else next((one for one in links if one.resolve() == device), device)


def usb_cameras() -> Iterator[tuple[str, str]]:
    """The source and the name of each."""
    for node in sorted(DEVICES.glob("video*")):
        # A camera's further nodes carry metadata, and a board has nodes for its codecs.
        if "/usb" in str(node.resolve()) and (node / "index").read_text().strip() == "0":
            yield str(steady_name(Path("/dev", node.name))), (node / "name").read_text().strip()


class UsbDevice:
    def __init__(self, config: CameraConfig, size: tuple[int, int]) -> None:
        self.name = config.source
        self._path = Path(config.source)
        self._wishes: dict[str, dict[int, float]] = {
            "size": {cv2.CAP_PROP_FRAME_WIDTH: size[0], cv2.CAP_PROP_FRAME_HEIGHT: size[1]},
            "frame_rate": {cv2.CAP_PROP_FPS: config.frame_rate or 0},
            "exposure_ms": {
                cv2.CAP_PROP_EXPOSURE: (config.exposure_ms or 0) * EXPOSURE_UNITS_PER_MS
            },
        }
        self._config = config
        self._ignored: set[str] = set()

    def open(self) -> cv2.VideoCapture:
        path = self._path = steady_name(self._path)
        if not path.exists():
            raise UserError(f"there is no camera at {path}: `edged cameras` lists those there are")
        if not os.access(path, os.R_OK | os.W_OK):
            raise UserError(f"no permission to open the camera {path}: join the group video")
        silence_decoders()
        os.environ.setdefault("OPENCV_VIDEOIO_V4L_SELECT_TIMEOUT", str(STALL_S))
        capture = cv2.VideoCapture(str(path), cv2.CAP_V4L2)
        if not capture.isOpened():
            raise UserError(f"cannot open {path}: it is no camera, or another program has it")
        capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
        exposure = MANUAL_EXPOSURE if self._config.exposure_ms else AUTO_EXPOSURE
        capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, exposure)
        for key, wishes in self._wishes.items():
            if all(wishes.values()):
                self._ask(capture, key, wishes)
        check_frame_size(capture, f"the camera {path}")
        return capture

    def abort(self) -> None:
        """A read gives up by itself."""

    def _ask(self, capture: cv2.VideoCapture, key: str, wishes: dict[int, float]) -> None:
        for setting, value in wishes.items():
            capture.set(setting, value)
        # `set` says yes to what the device ignores.
        is_ignored = any(abs(capture.get(setting) - value) > 1 for setting, value in wishes.items())
        if is_ignored and getattr(self._config, key) and key not in self._ignored:
            log.warning("the camera %s does not take camera.%s, and keeps its own", self.name, key)
            self._ignored.add(key)
