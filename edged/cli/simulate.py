"""`edged simulate`"""

from __future__ import annotations

import csv
from contextlib import closing
from pathlib import Path
from typing import get_args

import click
import yaml
from tqdm import tqdm

from edged.capture.source import silence_decoders
from edged.cli.options import PATH, seconds_option, seed_option
from edged.cli.outputs import VideoOutput, text_file
from edged.errors import UserError
from edged.sim.layout import Layout, lane_id
from edged.sim.queues import queue_seconds, queue_traffic
from edged.sim.scene import Light, Scene, SimulatedCamera
from edged.sim.traffic import random_traffic

VIDEO, SITE, TRUTH = "video.mp4", "site.yaml", "truth.csv"
QUEUE_LENGTH = 7


@click.command()
@click.argument("folder", type=PATH)
@click.option("--light", type=click.Choice(get_args(Light)), default="day", show_default=True)
@click.option("--queue", is_flag=True, help="The traffic stands at a red light for --seconds.")
@seconds_option
@seed_option
def simulate(folder: Path, light: Light, queue: bool, seconds: int, seed: int) -> None:
    """Write a simulated clip, its site file and its true vehicles into FOLDER."""
    for path in (folder / name for name in (VIDEO, SITE, TRUTH)):
        if path.exists():
            raise UserError(f"{path} is there already: choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UserError(f"cannot make the folder {folder}: {error.strerror}") from None
    layout = Layout()
    if queue:
        vehicles = queue_traffic(layout, seconds, QUEUE_LENGTH, seed)
        scene = Scene(layout, vehicles, queue_seconds(seconds, QUEUE_LENGTH), light, seed=seed)
    else:
        scene = Scene(layout, random_traffic(layout, seconds, seed), seconds, light, seed=seed)
    with text_file(folder / SITE) as file:
        site = layout.site() | {"camera": {"source": VIDEO}}
        yaml.safe_dump(site, file, default_flow_style=None, sort_keys=False)
    with text_file(folder / TRUTH) as file:
        rows = csv.writer(file)
        rows.writerow(["offset_s", "lane", "class", "speed_kmh"])
        for one in scene.vehicles:
            speed_kmh = None if one.path else one.speed_kmh
            rows.writerow(
                [f"{one.crossing_s:.3f}", lane_id(one.lane), one.vehicle_class, speed_kmh]
            )
    silence_decoders()
    with closing(VideoOutput(folder / VIDEO, scene.frame_rate)) as video:
        total = scene.seconds * scene.frame_rate
        for frame in tqdm(SimulatedCamera(scene), total=total, leave=False, disable=None):
            video.write(frame.image)
    click.echo(f"{len(scene.vehicles)} vehicles in {folder / VIDEO}, with {SITE} and {TRUTH}")
