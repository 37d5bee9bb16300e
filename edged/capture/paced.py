"""A recording played in real time, as the daemon plays a file."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Protocol

from edged.capture.source import GAP_S, Frame, Gap


class Recording(Protocol):
    passed_over: int

    def __iter__(self) -> Iterator[Frame]: ...

    def hand_back(self, wanted_s: float) -> None: ...

    def close(self) -> None: ...


class Paced:
    """A recording can wait, so a slow board falls behind and drops nothing."""

    live = False
    dropped = 0

    def __init__(self, recording: Recording) -> None:
        self._recording = recording

    @property
    def passed_over(self) -> int:
        return self._recording.passed_over

    def hand_back(self, wanted_s: float) -> None:
        self._recording.hand_back(wanted_s)

    def __iter__(self) -> Iterator[Frame | Gap]:
        began, told_s = time.monotonic(), 0.0
        for frame in self._recording:
            while told_s < frame.time_s:
                told_s = min(told_s + GAP_S, frame.time_s)
                time.sleep(max(0.0, began + told_s - time.monotonic()))
                if told_s < frame.time_s:
                    yield Gap(told_s)
            yield frame

    def restart(self) -> None:
        """A recording would only show the same."""

    def close(self) -> None:
        self._recording.close()
