"""Incidents, each with a start and an end."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from edged.vision.view_memory import CameraFaultKind

IncidentKind = (
    Literal["wrong_way", "stopped_vehicle", "congestion", "low_visibility", "low_frame_rate"]
    | CameraFaultKind
)

# The kinds that lower coverage, each with its cause and its cure.
ADVICE: dict[IncidentKind, str] = {
    "camera_lost": "the camera gives no frames: check its cable, power and network",
    "camera_frozen": "the camera repeats one picture: if reopening does not help, cut its power",
    "camera_blocked": "the picture shows nothing of the road: clean or uncover the lens",
    "camera_moved": (
        "the picture is not the one that the lanes were drawn on: "
        "turn the camera back, redraw the lanes, or accept the new view with `edged accept-view`"
    ),
    "low_visibility": (
        "the count line is too faint or blurred to show every vehicle: "
        "unless it is fog, check the lens, its focus and the exposure"
    ),
    "low_frame_rate": (
        "frames are too far apart to follow every vehicle: give 12 a second or more, "
        "and check the camera's low-light mode, its network and the board's load"
    ),
}


def fault_warnings(kinds: Iterable[str]) -> list[str]:
    """Return a sentence for each of these kinds of incident that lowers coverage."""
    present = set(kinds)
    return [f"{kind}: {advice}" for kind, advice in ADVICE.items() if kind in present]


class ActiveIncident(NamedTuple):
    """An incident that is in progress."""

    kind: IncidentKind
    lane: str | None
    since_s: float


# The key identifies an incident from frame to frame.
ActiveIncidents = dict[Hashable, ActiveIncident]


@dataclass(frozen=True)
class Incident:
    """The event that an incident has started or ended."""

    kind: IncidentKind
    lane: str | None
    since_s: float
    state: Literal["start", "end"]
    time_s: float


class IncidentLog:
    """Turns the set of active incidents into start and end events."""

    def __init__(self) -> None:
        self.open: ActiveIncidents = {}

    def update(self, active: Mapping[Hashable, ActiveIncident], time_s: float) -> list[Incident]:
        """Return an end for each incident that is gone, and a start for each new one."""
        gone = [self.open.pop(key) for key in list(self.open) if key not in active]
        new = {key: incident for key, incident in active.items() if key not in self.open}
        self.open |= new
        return [
            *(Incident(*incident, "end", time_s) for incident in gone),
            *(Incident(*incident, "start", time_s) for incident in new.values()),
        ]
