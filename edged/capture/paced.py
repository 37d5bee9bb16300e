"""A recording played in real time, as the daemon plays a file."""

from __future__ import annotations

import time
from collections.abc import Iterator
from threading import Event

from edged.capture.source import Frame, Source


class Paced:
    """A recording can wait, so a slow board falls behind and drops nothing."""

    live = False
    dropped = 0

    def __init__(self, recording: Source, stop: Event) -> None:
        self._recording = recording
        self._stop = stop

    def __iter__(self) -> Iterator[Frame]:
        began = time.monotonic()
        for frame in self._recording:
            if self._stop.wait(max(0.0, began + frame.time_s - time.monotonic())):
                return
            yield frame

    def close(self) -> None:
        self._recording.close()
