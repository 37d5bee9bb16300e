"""The typed model of a site file. Faults that involve several keys are in `road_faults`."""

from __future__ import annotations

import re
import zoneinfo
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
)

from edged.config import limits
from edged.config.methods import MethodsConfig
from edged.config.section import Section, Text
from edged.road.calibration import Calibration
from edged.road.lanes import Lane, Road

FORMAT_VERSION = 1
LARGEST_GROUND_M = 1e8


def _check_id(text: str) -> str:
    if not re.fullmatch(rf"[A-Za-z0-9_-]{{1,{limits.ID_LENGTH}}}", text):
        raise ValueError(
            f"an id goes into MQTT topics: use 1 to {limits.ID_LENGTH} letters, digits, - and _"
        )
    return text


def _check_version(version: int) -> int:
    if version != FORMAT_VERSION:
        raise ValueError(f"this edged reads version {FORMAT_VERSION}; a later one needs an upgrade")
    return version


def _check_timezone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("no such time zone: use a name like Europe/London") from None
    return name


def _check_host(host: str) -> str:
    if not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9A-Fa-f.]*(:[0-9A-Fa-f.]*){2,7}", host):
        raise ValueError("give a bare host name or IP address, with no scheme, user or port")
    return host


def _check_source(source: str) -> str:
    if "://" in source:
        raise ValueError("this edged reads USB cameras (/dev/...) and video files, not URLs")
    return source


def _check_disabled(enabled: bool) -> bool:
    if enabled:
        raise ValueError("this edged takes no remote config: set it to false")
    return enabled


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("give exactly two items, like [first, second]")
    return value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Pair = BeforeValidator(_pair)
Id = Annotated[str, AfterValidator(_check_id)]
Coordinate = Annotated[float, Field(ge=-2 * limits.FRAME_SIDE_PX, le=2 * limits.FRAME_SIDE_PX)]
Metres = Annotated[float, Field(ge=-LARGEST_GROUND_M, le=LARGEST_GROUND_M)]
Pixel = Annotated[tuple[Coordinate, Coordinate], Pair]
Edge = Annotated[list[Pixel], Field(min_length=2, max_length=limits.EDGE_POINTS)]
Edges = Annotated[tuple[Edge, Edge], Pair]
CountLine = Annotated[tuple[Pixel, Pixel], Pair]
Side = Annotated[int, Field(ge=16, le=limits.FRAME_SIDE_PX)]
FrameSize = Annotated[tuple[Side, Side], Pair]


AnySection = TypeVar("AnySection", bound=Section)


class LocationConfig(Section):
    lat: float = Field(ge=-90, le=90)
    lon: float = Field(ge=-180, le=180)


class SiteConfig(Section):
    id: Id
    location: LocationConfig | None = None
    timezone: Annotated[Text, AfterValidator(_check_timezone)] | None = None


class CameraConfig(Section):
    source: Annotated[Text, AfterValidator(_check_source)]
    loop: bool = False


class LaneConfig(Section):
    id: Id
    edges: Edges
    width_m: float = Field(default=3.5, ge=0.5, le=20)


class PointConfig(Section):
    pixel: Pixel
    ground_m: Annotated[tuple[Metres, Metres], Pair]


Points = Annotated[list[PointConfig], Field(min_length=4, max_length=limits.CALIBRATION_POINTS)]


class CalibrationConfig(Section):
    camera_height_m: float | None = Field(default=None, ge=1.5, le=500)
    points: Points

    def fit(self) -> Calibration | None:
        return Calibration.fit(
            np.array([point.pixel for point in self.points]),
            np.array([point.ground_m for point in self.points]),
            self.camera_height_m,
        )


class RoadConfig(Section):
    frame_size: FrameSize
    count_line: CountLine
    lanes: list[LaneConfig] = Field(min_length=1, max_length=limits.LANES)
    calibration: CalibrationConfig | None = None

    def build(self) -> Road:
        return Road(
            self.frame_size,
            np.array(self.count_line),
            tuple(Lane(lane.id, np.array(lane.edges), lane.width_m) for lane in self.lanes),
            self.calibration.fit() if self.calibration else None,
        )


class MqttConfig(Section):
    host: Annotated[str, Field(max_length=253), AfterValidator(_check_host)] = "127.0.0.1"
    port: int = Field(default=1883, ge=1, le=65535)
    format: Annotated[list[Literal["edged"]], BeforeValidator(_as_list)] = Field(
        default=["edged"], min_length=1
    )


class ReportConfig(Section):
    interval_s: int = Field(default=60, ge=1, le=limits.INTERVAL_S)


class ComputeConfig(Section):
    backend: Literal["auto", "cpu", "cuda"] = "auto"


class RemoteConfig(Section):
    enabled: Annotated[bool, AfterValidator(_check_disabled)] = False


class Config(Section):
    version: Annotated[int, AfterValidator(_check_version)]
    site: SiteConfig
    camera: CameraConfig | None = None
    road: RoadConfig
    mqtt: MqttConfig = MqttConfig()
    report: ReportConfig = ReportConfig()
    methods: MethodsConfig = MethodsConfig()
    compute: ComputeConfig = ComputeConfig()
    remote_config: RemoteConfig = RemoteConfig()
    state_dir: Text | None = None

    def relative_to(self, folder: Path) -> Config:
        """With its paths starting from `folder`, so that they hold wherever edged is run."""
        methods = _resolved(self.methods, folder, "network_model", "lamp_model", "block_model")
        camera = self.camera and _resolved(self.camera, folder, "source")
        return _resolved(self, folder, "state_dir").model_copy(
            update={"methods": methods, "camera": camera}
        )


def _resolved(section: AnySection, folder: Path, *keys: str) -> AnySection:
    def resolve(path: str) -> str:
        return str(Path.home() / path[2:] if path.startswith("~/") else folder / path)

    paths = {key: resolve(path) for key in keys if (path := getattr(section, key))}
    return section.model_copy(update=paths)
