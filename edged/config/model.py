"""The typed model of a site file. Faults that involve several keys are in `road_faults`."""

from __future__ import annotations

import zoneinfo
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from edged.arrays import FloatArray
from edged.config import limits
from edged.config.camera import CameraConfig
from edged.config.methods import MethodsConfig
from edged.config.mqtt import Host, MqttConfig, Uplinks
from edged.config.section import FrameSize, Id, OrSwitch, Pair, Section, Text
from edged.config.web import WebConfig
from edged.errors import UserError
from edged.road.calibration import Calibration
from edged.road.distance_calibration import calibrate_by_distance
from edged.road.lanes import Lane, Road
from edged.traffic.incident_detector import IncidentRules

FORMAT_VERSION = 1
MAX_GROUND_M = 1e8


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


def _speed_unit(value: object) -> object:
    """Accept the usual spellings, such as MPH, kph and kmh."""
    name = str(value).strip().lower()
    return "km/h" if name in ("kmh", "kph", "kmph") else name


Coordinate = Annotated[float, Field(ge=-2 * limits.FRAME_SIDE_PX, le=2 * limits.FRAME_SIDE_PX)]
Metres = Annotated[float, Field(ge=-MAX_GROUND_M, le=MAX_GROUND_M)]
Pixel = Annotated[tuple[Coordinate, Coordinate], Pair]
Edge = Annotated[list[Pixel], Field(min_length=2, max_length=limits.EDGE_POINTS)]
Edges = Annotated[tuple[Edge, Edge], Pair]
Caption = Annotated[Text, Field(max_length=limits.CAPTION_LENGTH)]
CountLine = Annotated[tuple[Pixel, Pixel], Pair]
AnySection = TypeVar("AnySection", bound=Section)


class LocationConfig(Section):
    """The `site.location` section."""

    lat: float = Field(ge=-90, le=90)
    """Degrees north."""
    lon: float = Field(ge=-180, le=180)
    """Degrees east."""


class SiteConfig(Section):
    """The `site` section."""

    id: Id
    """The site's name in topics and in the MQTT client id. It must be unique on the broker."""
    name: Caption | None = None
    """Its name in reports, such as `High Street, north of the bridge`. Default: the id."""
    place: Caption | None = None
    """Its town or address, for reports."""
    location: LocationConfig | None = None
    """Where the camera stands. With a right clock, the sun then helps to tell day from night."""
    timezone: Annotated[Text, AfterValidator(_check_timezone)] | None = None
    """The time zone for reports and the web UI, such as `Europe/London`. Messages are always in
    UTC."""
    speed_unit: Annotated[Literal["km/h", "mph"], BeforeValidator(_speed_unit)] = "km/h"
    """The unit of `speed_limit`, of reports and of the web UI. Messages are always in km/h."""
    speed_limit: int | None = Field(default=None, ge=1, le=300)
    """The road's limit, which reports and the web UI compare speeds with."""

    @property
    def zone(self) -> zoneinfo.ZoneInfo:
        return zoneinfo.ZoneInfo(self.timezone or "UTC")


class LaneConfig(Section):
    """One item of `road.lanes`."""

    id: Id
    """The lane's name in topics and reports. It stays as typed, so `01` is not `1`."""
    edges: Edges
    """The lane's two edges, each a list of `[x, y]` pixels in the direction of travel."""
    width_m: float = Field(default=3.5, ge=0.5, le=20)
    """The lane's real width. Classes and a calibration by distance depend on it."""
    direction: Annotated[Text, Field(max_length=limits.ID_LENGTH)] | None = None
    """The name of the lane's direction in surveys, such as `Northbound`. Default: towards or away
    from the camera."""
    # None stands for false, so that lanes which were stored without this key compare as equal.
    two_way: bool | None = None
    """If true, a vehicle against the drawing is `reverse`, and never `wrong_way`."""


class PointConfig(Section):
    """One item of `road.calibration.points`."""

    pixel: Pixel
    """The mark's place in the picture, as `[x, y]`."""
    ground_m: Annotated[tuple[Metres, Metres], Pair]
    """The mark's position, in any flat frame of metres."""


Points = Annotated[list[PointConfig], Field(min_length=4, max_length=limits.CALIBRATION_POINTS)]


class DistanceConfig(Section):
    """The `road.calibration.distance` section."""

    pixels: CountLine
    """Two marks along the road, as `[x, y]` pixels."""
    metres: float = Field(ge=1, le=1000)
    """The distance between the two marks."""


class CalibrationConfig(Section):
    """The `road.calibration` section."""

    camera_height_m: float | None = Field(default=None, ge=1.5, le=500)
    """The camera's height above the road. Default: estimated from the calibration, where the view
    allows it."""
    points: Points | None = None
    """Four or more marks on the road whose positions have been measured."""
    distance: DistanceConfig | None = None
    """One known distance, in place of `points`."""
    estimated: bool | None = None
    """True where it was estimated from the video. Messages then have `speed_estimated`."""
    uncertainty_percent: float | None = Field(default=None, ge=0, le=100)
    """How sure an estimated calibration is: the speeds of 19 sites in 20 are within this of the
    truth."""

    @model_validator(mode="after")
    def _one_way(self) -> CalibrationConfig:
        if (self.points is None) == (self.distance is None):
            raise ValueError("give either points or a distance")
        return self

    @property
    def marks(self) -> tuple[FloatArray, FloatArray]:
        """The points' pixels, and their places on the ground."""
        points = self.points or []
        return np.array([one.pixel for one in points]), np.array([one.ground_m for one in points])

    def fit(self, road: Road) -> Calibration | None:
        if self.distance:
            found = calibrate_by_distance(
                road, np.array(self.distance.pixels), self.distance.metres
            )
        else:
            found = Calibration.fit(*self.marks)
        if found is None:
            return None
        height_m = self.camera_height_m or found.implied_height_m(road.frame_size)
        return replace(found, camera_height_m=height_m, is_estimated=bool(self.estimated))


class RoadConfig(Section):
    """The `road` section."""

    frame_size: FrameSize
    """Width and height of the picture that the pixels refer to. Any other size is scaled."""
    count_line: CountLine
    """The two ends of the line at which vehicles are counted, as `[x, y]` pixels."""
    lanes: list[LaneConfig] = Field(min_length=1, max_length=limits.LANES)
    """The lanes in which vehicles are counted. See [drawing lanes](site-file.md#drawing-lanes)."""
    calibration: CalibrationConfig | None = None
    """[The scale of the road](site-file.md#calibration) in metres. Without it, speeds are null."""

    @classmethod
    def of(cls, road: Road) -> RoadConfig:
        """Convert a `Road`, leaving out its calibration."""
        lanes = [LaneConfig(id=lane.id, edges=lane.edges.tolist()) for lane in road.lanes]
        return cls(frame_size=road.frame_size, count_line=road.count_line.tolist(), lanes=lanes)

    def build(self) -> Road:
        lanes = (
            Lane(lane.id, np.array(lane.edges), lane.width_m, bool(lane.two_way))
            for lane in self.lanes
        )
        road = Road(self.frame_size, np.array(self.count_line), tuple(lanes))
        if (given := self.calibration) is None:
            return road
        marks = given.distance.pixels if given.distance else [p.pixel for p in given.points or ()]
        return replace(road, calibration=given.fit(road), marks=tuple(marks))


class ReportConfig(Section):
    """The `report` section."""

    interval_s: int = Field(default=60, ge=1, le=limits.INTERVAL_S)
    """The length of each interval. Intervals are aligned to the clock."""


class SpeedsConfig(Section):
    """The `speeds` section."""

    estimate: bool = False
    """Whether the daemon [estimates a calibration](calibration.md#on-a-box) where there is none."""


class ComputeConfig(Section):
    """The `compute` section."""

    backend: Literal["auto", "cpu", "cuda"] = "auto"
    """Where the kernels run. `auto` [takes the GPU](kernels.md#choosing) if it passes its self-test
    and is no slower."""


class IncidentsConfig(Section):
    """The `incidents` section."""

    wrong_way: bool = True
    """Whether to raise an [incident](mqtt.md#incident) for a wrong-way driver."""
    stopped_vehicle: bool = True
    """Whether to raise an incident for a stopped vehicle."""
    congestion: bool = True
    """Whether to raise an incident for congestion."""
    stopped_after_s: float = Field(default=15, ge=3, le=600)
    """How long a vehicle must stand before it raises `stopped_vehicle`."""
    accepted_view: Annotated[Text, Field(max_length=limits.ID_LENGTH)] | None = None
    """Any new text here [accepts the camera's present view](coverage.md#accepting-a-new-view)."""

    def build(self) -> IncidentRules:
        return IncidentRules(**self.model_dump(exclude={"accepted_view"}))


class StoreConfig(Section):
    """The `store` section."""

    max_mb: int = Field(default=1000, ge=2, le=1_000_000)
    """The most that the outbox and the history may take together. See [the
    disk](outages.md#the-disk)."""
    keep_days: int = Field(default=90, ge=1, le=36_500)
    """How long sent messages are kept as history."""


class RemoteConfig(Section):
    """The `remote_config` section."""

    enabled: bool = False
    """Whether to take [patches](remote-config.md)."""
    key_file: Text | None = None
    """A file that holds a signing key. With it, only [signed
    patches](remote-config.md#signed-patches) are taken."""
    brokers: list[Host] = Field(default=[], max_length=16)
    """Other hosts that a patch may move the box to."""


class Config(Section):
    """A whole site file."""

    version: Annotated[int, AfterValidator(_check_version)]
    """The format's version, which is 1."""
    site: SiteConfig
    """The site's id, name and place."""
    camera: CameraConfig | None = None
    """The camera that the daemon counts from. `analyze` does not need it."""
    road: RoadConfig | None = None
    """The lanes, the count line and the calibration. Without it, the daemon [learns the
    lanes](lanes.md)."""
    mqtt: MqttConfig = MqttConfig()
    """The broker that gets the counts, and from which patches come."""
    uplinks: Uplinks = Field(default=[])
    """[Further brokers](platforms.md#several-uplinks). Each also takes every key of `mqtt`."""
    report: ReportConfig = ReportConfig()
    """How vehicles are summed into intervals."""
    speeds: SpeedsConfig = SpeedsConfig()
    """How the daemon gets speeds at a site with no calibration."""
    incidents: IncidentsConfig = IncidentsConfig()
    """Which traffic incidents are raised."""
    store: StoreConfig = StoreConfig()
    """The limits of the outbox and the history on the disk."""
    methods: MethodsConfig = MethodsConfig()
    """Which detectors and models count the vehicles."""
    compute: ComputeConfig = ComputeConfig()
    """Whether the kernels run on the GPU or the CPU."""
    remote_config: RemoteConfig = RemoteConfig()
    """Whether, and from whom, the box takes config over MQTT."""
    web: Annotated[WebConfig | None, OrSwitch] = None
    """[The web UI](page.md). Without this section there is none."""
    state_dir: Text | None = None
    """The folder for the outbox, the history and all that the box learns. Default:
    `/var/lib/edged`, or `~/.local/state/edged` for a user who cannot write there."""

    @property
    def drawn(self) -> RoadConfig:
        """The `road` section, for callers that cannot work without one."""
        if self.road is None:
            raise UserError("the site file has no road: `edged learn-lanes` finds one in a clip")
        return self.road

    @property
    def rotation(self) -> int:
        """The degrees by which each frame is first turned clockwise."""
        return (self.camera and self.camera.rotation) or 0

    @property
    def lane_ids(self) -> tuple[str, ...]:
        return tuple(lane.id for lane in self.road.lanes) if self.road else ()

    def relative_to(self, folder: Path) -> Config:
        """Return a copy whose relative paths are resolved against `folder`."""
        sections: dict[str, object] = {
            "methods": _resolved(
                self.methods, folder, "box_model", "network_model", "lamp_model", "block_model"
            ),
            "mqtt": _with_secrets_in(folder, self.mqtt),
            "uplinks": [_with_secrets_in(folder, uplink) for uplink in self.uplinks],
            "remote_config": _resolved(self.remote_config, folder, "key_file"),
        }
        if self.web:
            sections["web"] = _resolved(self.web, folder, "password_file")
        if self.camera:
            is_url = "://" in self.camera.source
            keys = ("username_file", "password_file", "ca_file") if is_url else ("source",)
            sections["camera"] = _resolved(self.camera, folder, *keys)
        return _resolved(self, folder, "state_dir").model_copy(update=sections)


def _with_secrets_in(folder: Path, uplink: MqttConfig) -> MqttConfig:
    sections = {
        "tls": uplink.tls and _resolved(uplink.tls, folder, "ca_file", "cert_file", "key_file"),
        "fiware": _resolved(uplink.fiware, folder, "api_key_file"),
    }
    return _resolved(uplink, folder, "username_file", "password_file").model_copy(update=sections)


def _resolved(section: AnySection, folder: Path, *keys: str) -> AnySection:
    def resolve(path: str) -> str:
        return str(Path.home() / path[2:] if path.startswith("~/") else folder / path)

    paths = {key: resolve(path) for key in keys if (path := getattr(section, key))}
    return section.model_copy(update=paths)
