"""The units of speed in a report. Messages are always in km/h."""

from typing import Literal

Unit = Literal["km/h", "mph"]
KMH_PER_UNIT: dict[Unit, float] = {"km/h": 1.0, "mph": 1.609344}
