"""A CSI camera on a Jetson (Argus) or a Pi (libcamera). Not yet run on a board.

PyPI's OpenCV has no GStreamer, so a child process runs the camera and pipes Matroska to us,
which keeps each frame's true time.
"""

from __future__ import annotations

import os
import re
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import IO

import cv2

from edged.capture.source import silence_decoders
from edged.config.camera import CameraConfig
from edged.errors import UserError

ARGUS, LIBCAMERA = "nvarguscamerasrc", "libcamerasrc"
PI_LISTERS = ("rpicam-hello", "libcamera-hello")
USUAL_RATE = 30.0
WIDTH_STEP = 8
ASKING_S = 10
GOODBYE_S = 2.0  # an Argus session that is not closed blocks the next one


def _output_of(*command: str) -> str | None:
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(command, capture_output=True, check=True, timeout=ASKING_S)
        return done.stdout.decode(errors="replace")
    return None


def _element() -> str | None:
    found = (name for name in (ARGUS, LIBCAMERA) if _output_of("gst-inspect-1.0", name) is not None)
    return next(found, None)


def _pi_cameras() -> list[tuple[str, str]]:
    """The model and the libcamera name of each."""
    listings = (_output_of(lister, "--list-cameras") for lister in PI_LISTERS)
    return re.findall(r"^\d+ : (\S+) .*\((/\S+)\)", next(filter(None, listings), ""), re.MULTILINE)


def csi_cameras() -> Iterator[tuple[str, str]]:
    """The source and the name of each."""
    names = [model for model, _ in _pi_cameras()]
    if _element() == ARGUS:
        nodes = sorted(Path("/sys/class/video4linux").glob("video*/name"))
        names = [
            name for node in nodes if (name := node.read_text().strip()).startswith("vi-output")
        ]
    return ((f"csi://{index}", name) for index, name in enumerate(names))


def camera_stage(element: str, config: CameraConfig, size: tuple[int, int]) -> list[str]:
    """The start of the pipeline, as words for gst-launch, up to raw frames."""
    index = int(config.source.removeprefix("csi://"))
    rate = Fraction(config.frame_rate or USUAL_RATE).limit_denominator(1001)
    width, height = -(-size[0] // WIDTH_STEP) * WIDTH_STEP, size[1] + size[1] % 2
    shape = f"width={width},height={height},framerate={rate.numerator}/{rate.denominator}"
    if element == ARGUS:
        words = [ARGUS, f"sensor-id={index}"]
        if config.exposure_ms:
            nanoseconds = round(config.exposure_ms * 1e6)
            words.append(f"exposuretimerange={nanoseconds} {nanoseconds}")
        return [*words, "!", f"video/x-raw(memory:NVMM),format=NV12,{shape}", "!", "nvvidconv"]
    words = [LIBCAMERA]
    if index:
        if index >= len(cameras := _pi_cameras()):
            raise UserError(f"there is no camera {config.source}: `edged cameras` lists them")
        words.append(f"camera-name={cameras[index][1]}")
    if config.exposure_ms:
        words += ["exposure-time-mode=1", f"exposure-time={round(config.exposure_ms * 1000)}"]
    return [*words, "!", f"video/x-raw,format=NV12,{shape}", "!", "videoconvert"]


class CsiDevice:
    def __init__(self, config: CameraConfig, size: tuple[int, int]) -> None:
        self.name = config.source
        self._config = config
        self._size = size
        self._child: subprocess.Popen[bytes] | None = None
        self._element: str | None = None
        self._pipe: int | None = None
        self._complaint: str | None = None

    def open(self) -> cv2.VideoCapture:
        self._element = self._element or _element()  # asking runs gst-inspect, up to twice
        if self._element is None:
            raise UserError(f"{self.name} needs GStreamer with {ARGUS} or {LIBCAMERA}")
        stage = camera_stage(self._element, self._config, self._size)
        self._close_pipe()
        self._pipe, end = os.pipe()
        # Not stdout, which Argus prints to.
        sink = (
            "! video/x-raw,format=I420 ! queue leaky=downstream max-size-buffers=1"
            f" ! matroskamux streamable=true ! fdsink fd={end} sync=false"
        )
        command = ["gst-launch-1.0", "--no-fault", "--quiet", *stage, *sink.split()]
        self._complaint = None
        try:
            self._child = subprocess.Popen(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, pass_fds=[end]
            )
        except OSError as error:
            raise UserError(f"cannot run gst-launch-1.0: {error.strerror}") from None
        finally:
            os.close(end)
        threading.Thread(target=self._listen, args=[self._child.stderr], daemon=True).start()
        silence_decoders()
        return cv2.VideoCapture(f"pipe:{self._pipe}", cv2.CAP_FFMPEG)

    def abort(self) -> str | None:
        """OpenCV's timeouts do not interrupt a stalled pipe, but the child's end does."""
        if child := self._child:
            child.send_signal(signal.SIGINT)
            try:
                child.wait(GOODBYE_S)
            except subprocess.TimeoutExpired:
                child.kill()
        return self._complaint

    def _listen(self, errors: IO[bytes]) -> None:
        with errors:
            for line in errors:
                if not self._complaint and re.search(rb"error|erroneous", line, re.IGNORECASE):
                    self._complaint = line.decode(errors="replace").strip()[:200]

    def _close_pipe(self) -> None:
        if self._pipe is not None:
            os.close(self._pipe)
            self._pipe = None

    def __del__(self) -> None:
        self._close_pipe()
