"""`edged check`"""

from __future__ import annotations

from contextlib import closing
from pathlib import Path
from threading import Event

import click

from edged.capture.opening import open_source
from edged.cli.options import config_option
from edged.config.loading import load_config
from edged.config.model import Config
from edged.errors import UserError
from edged.service.compute import open_backend
from edged.service.methods import load_methods
from edged.uplink.messages import status_message
from edged.uplink.subscriber import subscription


@click.command()
@config_option
@click.option("--live", is_flag=True, help="Also try the camera, the GPU and the broker.")
def check(config_path: Path, live: bool) -> None:
    """Name every fault in a site file."""
    config = load_config(config_path)
    load_methods(config.methods)
    lanes = ", ".join(lane.id for lane in config.road.lanes)
    speeds = "calibrated" if config.road.calibration else "not calibrated, so no speeds"
    click.echo(f"site file: ok (site {config.site.id}; lanes {lanes}; {speeds})")
    if not live:
        return
    faults = []
    for name, attempt in (("camera", _camera), ("compute", _compute), ("broker", _broker)):
        try:
            click.echo(f"{name}: ok ({attempt(config)})")
        except UserError as error:
            faults.append(f"  {name}: {error}")
    if faults:
        raise UserError("\n".join(["the live check failed:", *faults]))


def _camera(config: Config) -> str:
    with closing(open_source(config, Event())) as source:
        height, width, _ = next(iter(source)).image.shape
    scaled = "" if (width, height) == config.road.frame_size else "; the lanes are scaled to it"
    return f"{width}x{height}{scaled}"


def _compute(config: Config) -> str:
    backend = open_backend(config.compute)
    return f"{backend.name}: {backend.reason}"


def _broker(config: Config) -> str:
    with subscription(config.mqtt, status_message(config.site.id, "online").topic, lambda _: None):
        return f"{config.mqtt.host}:{config.mqtt.port}"
