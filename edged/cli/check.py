"""`edged check`"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import click

from edged.capture.file import VideoFile
from edged.capture.live import OPENING_S
from edged.capture.opening import open_source
from edged.capture.source import Frame
from edged.cli.grid import draw_grid
from edged.cli.options import PATH, config_option
from edged.cli.outputs import refuse_overwriting
from edged.cli.pictures import is_picture, read_picture, write_picture
from edged.config.loading import load_config
from edged.config.model import Config
from edged.errors import UserError
from edged.kernels.interface import Bytes
from edged.road import review
from edged.road.view import RoadView
from edged.service.compute import open_backend
from edged.service.methods import load_methods
from edged.service.setup import check_secrets
from edged.uplink.connection import Connection


@click.command()
@config_option
@click.option("--live", is_flag=True, help="Also try the camera, the GPU and the broker.")
@click.option("--grid", type=PATH, metavar="OUT.png", help="Draw a metre grid on a frame.")
@click.option(
    "--frame", type=PATH, metavar="FILE", help="A picture or video for --grid. Default: the camera."
)
def check(config_path: Path, live: bool, grid: Path | None, frame: Path | None) -> None:
    """Name every fault in a site file, and say how well it is drawn and calibrated."""
    if frame and not grid:
        raise UserError("--frame is the picture for --grid: give that too")
    config = load_config(config_path)
    load_methods(config.methods)
    check_secrets(config)
    if config.compute.backend == "cuda" and not live:
        open_backend(config.compute)
    view = RoadView(config.road.build())
    lanes = ", ".join(lane.id for lane in config.road.lanes)
    speeds = "calibrated" if config.road.calibration else "not calibrated, so no speeds"
    click.echo(f"site file: ok (site {config.site.id}; lanes {lanes}; {speeds})")
    click.echo("".join(f"{line}\n" for line in _review(config, view)), nl=False)
    if grid:
        if view.road.calibration is None:
            raise UserError("a metre grid needs road.calibration")
        refuse_overwriting([grid], [config_path, *filter(None, [frame])])
        image = _first_frame(config) if frame is None else _picture_in(frame)
        write_picture(grid, draw_grid(image, view, view.road.calibration))
    if live:
        _try_live(config)


def _review(config: Config, view: RoadView) -> Iterator[str]:
    doubts = list(review.lane_doubts(view))
    if (given := config.road.calibration) and (calibration := view.road.calibration):
        fit = "from the lanes' widths and one distance, so it has no error to show"
        if given.points:
            count, error_m = len(given.points), review.fit_error_m(calibration, *given.marks)
            advice = "; any four fit exactly, so add two to test them" if count == 4 else ""
            fit = f"error {error_m:.2f} m over {count} points{advice}"
            doubts += review.point_doubts(calibration, *given.marks)
        yield f"calibration: {fit}"
        if height_m := calibration.camera_height_m:
            source = "given" if given.camera_height_m else "worked out"
            yield f"camera height: {height_m:.1f} m, {source}"
        doubts += review.scale_doubts(view, given.camera_height_m)
    yield from (f"warning: {doubt}" for doubt in doubts)


def _try_live(config: Config) -> None:
    faults = []
    for name, attempt in (("camera", _camera), ("compute", _compute), ("broker", _broker)):
        try:
            click.echo(f"{name}: ok ({attempt(config)})")
        except UserError as error:
            faults.append(f"  {name}: {error}")
    if faults:
        raise UserError("\n".join(["the live check failed:", *faults]))


def _picture_in(path: Path) -> Bytes:
    if is_picture(path):
        return read_picture(path)
    with closing(VideoFile(path)) as video:
        return next(iter(video)).image


def _first_frame(config: Config) -> Bytes:
    with closing(open_source(config)) as source:
        for item in source:
            if isinstance(item, Frame):
                return item.image
            if item.cause or item.time_s > OPENING_S:
                raise UserError(item.cause or "the camera gives no frames")
    raise UserError("the source has no frames")


def _camera(config: Config) -> str:
    height, width, _ = _first_frame(config).shape
    scaled = "" if (width, height) == config.road.frame_size else "; the lanes are scaled to it"
    return f"{width}x{height}{scaled}"


def _compute(config: Config) -> str:
    backend = open_backend(config.compute)
    return f"{backend.name}: {backend.reason}"


def _broker(config: Config) -> str:
    Connection(config.mqtt).close()
    return f"{config.mqtt.host}:{config.mqtt.port}"
