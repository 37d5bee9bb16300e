"""`edged analyze`"""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from statistics import fmean

import click
from tqdm import tqdm

from edged.capture.file import VideoFile
from edged.cli.options import PATH, config_option
from edged.cli.outputs import VideoOutput, refuse_overwriting, table, text_file
from edged.cli.overlay import Overlay
from edged.config.loading import load_config
from edged.pipeline import Event, Pipeline
from edged.service.compute import open_backend
from edged.service.methods import load_methods
from edged.traffic.classes import CLASSES
from edged.traffic.passages import Passage
from edged.uplink.messages import vehicle_message


@click.command()
@click.argument("video_path", metavar="VIDEO", type=PATH)
@config_option
@click.option("--events", type=PATH, metavar="OUT.jsonl", help="Write one vehicle message a line.")
@click.option(
    "--draw", type=PATH, metavar="OUT.mp4", help="Write the video with tracks and counts."
)
def analyze(video_path: Path, config_path: Path, events: Path | None, draw: Path | None) -> None:
    """Count the vehicles in a video file, at full speed."""
    config = load_config(config_path)
    backend = open_backend(config.compute)
    pipeline = Pipeline(config.road.build(), load_methods(config.methods), backend.create)
    origin_ms = time.time_ns() // 1_000_000
    passages = []
    with ExitStack() as files:
        video = files.enter_context(closing(VideoFile(video_path)))
        refuse_overwriting([events, draw], [video_path, config_path])
        drawn = files.enter_context(closing(VideoOutput(draw, video.frame_rate))) if draw else None
        lines = files.enter_context(text_file(events)) if events else None
        for passage in _count(video, pipeline, drawn):
            passages.append(passage)
            if lines:
                lines.write(vehicle_message(config.site.id, passage, origin_ms).payload + "\n")
    rows = [
        _row(lane.id, [passage for passage in passages if passage.lane == lane.id])
        for lane in config.road.lanes
    ]
    head = ["lane", "vehicles", *CLASSES, "wrong way", "mean km/h"]
    click.echo(table([head, *rows, _row("all", passages)]))
    click.echo(f"on the {backend.name}: {backend.reason}")


def _count(video: VideoFile, pipeline: Pipeline, drawn: VideoOutput | None) -> Iterator[Passage]:
    overlay = Overlay(pipeline)
    for frame in tqdm(video, total=video.frame_count, unit=" frames", leave=False, disable=None):
        passages = _passages(pipeline.process(*frame))
        if drawn:
            drawn.write(overlay.draw(frame, passages))
        yield from passages
    yield from _passages(pipeline.finish())


def _passages(events: Sequence[Event]) -> list[Passage]:
    return [event for event in events if isinstance(event, Passage)]


def _row(name: str, passages: Sequence[Passage]) -> list[object]:
    classes = Counter(passage.vehicle_class for passage in passages)
    speeds = [passage.speed_kmh for passage in passages if passage.speed_kmh is not None]
    return [
        name,
        len(passages),
        *(classes[kind] for kind in CLASSES),
        sum(passage.wrong_way for passage in passages),
        f"{fmean(speeds):.1f}" if speeds else None,
    ]
