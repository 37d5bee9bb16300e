"""Incidents, each with a start and an end."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from edged.vision.watch import CameraFault

Kind = Literal["wrong_way", "stopped_vehicle", "congestion"] | CameraFault


class Trouble(NamedTuple):
    """Something that is wrong now."""

    kind: Kind
    lane: str | None
    since_s: float


Troubles = dict[Hashable, Trouble]  # by whatever tells one from the next


@dataclass(frozen=True)
class Incident:
    kind: Kind
    lane: str | None
    since_s: float
    state: Literal["start", "end"]
    time_s: float


class IncidentLog:
    def __init__(self) -> None:
        self.open: Troubles = {}

    def update(self, troubles: Mapping[Hashable, Trouble], time_s: float) -> list[Incident]:
        """The ends of those that are gone, and the starts of the new."""
        gone = [self.open.pop(key) for key in list(self.open) if key not in troubles]
        new = {key: trouble for key, trouble in troubles.items() if key not in self.open}
        self.open |= new
        return [
            *(Incident(*trouble, "end", time_s) for trouble in gone),
            *(Incident(*trouble, "start", time_s) for trouble in new.values()),
        ]
