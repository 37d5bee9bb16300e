"""The figures of the health message."""

from __future__ import annotations

from typing import Any

from edged import __version__
from edged.kernels.selection import Choice
from edged.service import board
from edged.vision.lighting import Mode

FIRST_REPORT_S = 1.0
REPORT_PERIOD_S = 10.0


class Health:
    def __init__(self, backend: Choice, now_s: float) -> None:
        self._backend = backend
        self._since_s = now_s
        self._due_s = now_s + FIRST_REPORT_S
        self._frames = 0

    def note_frame(self, now_s: float) -> bool:
        """Returns whether a report is due."""
        self._frames += 1
        return now_s >= self._due_s

    def report(self, now_s: float, mode: Mode, dropped: int, backlog: int) -> dict[str, Any]:
        rate = self._frames / (now_s - self._since_s)
        self._frames, self._since_s, self._due_s = 0, now_s, now_s + REPORT_PERIOD_S
        return {
            "fps": round(rate, 1),
            "dropped_frames": dropped,
            "mode": mode,
            "backend": self._backend.name,
            "backend_reason": self._backend.reason,
            "backlog": backlog,
            "temperature_c": board.temperature_c(),
            "memory_mb": board.memory_mb(),
            "version": __version__,
            "config_revision": 0,
            "clock_synced": board.clock_synced(),
        }
