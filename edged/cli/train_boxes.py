"""`edged train label` and `edged train boxes`"""

from __future__ import annotations

import re
import time
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import click
from tqdm import tqdm

from edged.capture.file import VideoFile
from edged.cli.options import PATH
from edged.cli.outputs import check_new_file, table
from edged.errors import UserError
from edged.files import write_atomically
from edged.models import store
from edged.road.crop import UprightCrop
from edged.road.view import RoadView
from edged.training.boxes.batches import BatchSampler, mix_of
from edged.training.boxes.frames import choose_frames
from edged.training.boxes.loading import load_pictures
from edged.training.boxes.pictures import LabelledPicture
from edged.training.boxes.simulated import simulated_pictures
from edged.training.boxes.teacher import DEFAULT_TEACHER, LabelFolder, Teacher
from edged.training.boxes.validation import BoxScore, choose_held_out, validate
from edged.training.clips import Clip

if TYPE_CHECKING:
    from edged.training.boxes.trainer import Trainer

CHECKPOINT_INTERVAL_S = 60.0
FINE_TUNING_RATE = 0.5
MAX_TABLE_ROWS = 20

progress = partial(tqdm, leave=False, disable=None)


@click.command()
@click.argument("sources", metavar="VIDEO...", nargs=-1, required=True, type=PATH)
@click.option("--out", type=PATH, required=True, metavar="FOLDER", help="For the labelled frames.")
@click.option(
    "--frames", type=click.IntRange(1, 500), default=20, show_default=True, help="From each video."
)
@click.option(
    "--teacher",
    "teacher_name",
    default=DEFAULT_TEACHER,
    show_default=True,
    metavar="NAME",
    help="A DETR model on the Hugging Face hub, or its folder.",
)
def label(sources: Sequence[Path], out: Path, frames: int, teacher_name: str) -> None:
    """Label frames of your own video with a teacher model, for `edged train boxes`.

    For a CLIP folder in place of a video, the teacher looks only around the count line.
    """
    if out.exists():
        raise UserError(f"{out} is there already: choose another name")
    videos = {_camera_name(source): _footage(source) for source in sources}
    if len(videos) < len(sources):
        raise UserError("two videos have the same name, which must tell their cameras apart")
    teacher = Teacher(teacher_name)
    folder = LabelFolder(out, teacher_name)
    for camera, (video, crop, rotation) in progress(videos.items(), desc="videos"):
        chosen, background = choose_frames(video, frames, crop, rotation)
        folder.add(camera, progress(chosen, desc=camera), background, teacher)
    click.echo(f"Wrote {out}, with {folder.vehicles} model-labelled vehicles.")


def _camera_name(source: Path) -> str:
    name = source.resolve().name if source.is_dir() else source.stem
    return re.sub(r"[^\w.-]+", "-", name).strip("-.") or "video"


def _footage(source: Path) -> tuple[Path, UprightCrop | None, int]:
    """Return the video, and a clip folder's crop and rotation."""
    if source.is_dir():
        clip = Clip(source)
        return clip.video, UprightCrop(RoadView(clip.road)), clip.rotation
    with closing(VideoFile(source)):
        return source, None, 0


@click.command()
@click.argument("sources", metavar="[DATA]...", nargs=-1, type=PATH)
@click.option("--out", type=PATH, required=True, metavar="FILE", help="The model.")
@click.option(
    "--steps", type=click.IntRange(1), default=3000, show_default=True, help="Batches of 32 crops."
)
@click.option(
    "--scenes",
    type=click.IntRange(0, 20_000),
    default=2000,
    show_default=True,
    help="Simulated pictures to add.",
)
@click.option(
    "--start",
    "starts",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="The model to go on from. Default: ours. Several from one ancestor are averaged.",
)
@click.option("--fresh", is_flag=True, help="Train from random weights.")
@click.option(
    "--hold-out",
    "patterns",
    multiple=True,
    metavar="CAMERA",
    help="A camera to validate on, not train on; * matches any text. Default: a fifth of them.",
)
@click.option("--all-cameras", is_flag=True, help="Hold none out.")
@click.option(
    "--seed",
    type=click.IntRange(0, 2**32 - 1),
    default=0,
    show_default=True,
    help="The same seed gives the same model.",
)
def boxes(
    sources: Sequence[Path],
    out: Path,
    steps: int,
    scenes: int,
    starts: Sequence[Path],
    fresh: bool,
    patterns: Sequence[str],
    all_cameras: bool,
    seed: int,
) -> None:
    """Train the box detector, which counts by day and night.

    DATA is pictures with boxes: a CSV or COCO file, a YOLO folder, or a folder from `edged train
    label`. Name one twice to double its share. Run the command again to resume it.
    """
    if (fresh and starts) or (all_cameras and patterns):
        raise UserError("--fresh rules out --start, and --all-cameras rules out --hold-out")
    check_new_file(out)
    try:
        from edged.training.boxes.trainer import Trainer, average_models
    except ImportError:
        raise UserError(
            "training the box detector needs the train extra: pip install '.[train]'"
        ) from None
    start = None if fresh else [store.load_boxes(path) for path in starts or [store.SHIPPED_BOXES]]
    loaded = {path: load_pictures(path) for path in progress(dict.fromkeys(sources), desc="data")}
    cameras = {picture.camera for pictures in loaded.values() for picture in pictures}
    held_out = set() if all_cameras else choose_held_out(cameras, patterns, seed)
    if cameras == held_out and not scenes:
        raise UserError("there is nothing to train on: name some data, or give --scenes")
    real = [[one for one in loaded[path] if one.camera not in held_out] for path in sources]
    simulated = list(
        progress(islice(simulated_pictures(seed), scenes), total=scenes, desc="scenes")
    )
    sampler = BatchSampler(mix_of(real, simulated))
    if start is None:
        trainer = Trainer(sampler, steps, seed)
    else:
        trainer = Trainer(sampler, steps, seed, average_models(start), FINE_TUNING_RATE)
    boxes_each = [sum(len(picture.boxes) for picture in pictures) for pictures in real]
    recipe = repr((boxes_each, sorted(held_out), scenes, steps, seed, fresh, [*map(str, starts)]))
    checkpoint = out.with_name(f"{out.name}.checkpoint")
    _train(trainer, steps, checkpoint, recipe)
    write_atomically(out, store.dump_boxes(trainer.weights()))
    checkpoint.unlink(missing_ok=True)
    click.echo(f"Its loss ended at {trainer.loss:.2f} a vehicle.")
    _report(
        out, [one for pictures in loaded.values() for one in pictures if one.camera in held_out]
    )
    click.echo(f"Wrote {out}. To use it, name it as methods.box_model in the site file.")


def _train(trainer: Trainer, steps: int, checkpoint: Path, recipe: str) -> None:
    if checkpoint.exists():
        trainer.resume(checkpoint, recipe)
        click.echo(f"It goes on from step {trainer.step} in {checkpoint}.")
    saved_s = -CHECKPOINT_INTERVAL_S
    bar = progress(range(trainer.step, steps), initial=trainer.step, total=steps, desc="training")
    for _ in bar:
        trainer.train_step()
        bar.set_postfix(loss=f"{trainer.loss:.2f}", refresh=False)
        if time.monotonic() - saved_s >= CHECKPOINT_INTERVAL_S:
            trainer.save(checkpoint, recipe)
            saved_s = time.monotonic()


def _report(model: Path, held_out: Sequence[LabelledPicture]) -> None:
    if not held_out:
        click.echo(
            "No camera was held out, so there is no score. Judge it on a clip that it has not seen."
        )
        return
    scores = validate(store.load_boxes(model), held_out)
    total = BoxScore(
        *map(sum, zip(*(vars(score).values() for score in scores.values()), strict=True))
    )
    worst = sorted(scores.items(), key=lambda item: -item[1].missed - item[1].false)[
        :MAX_TABLE_ROWS
    ]
    rows: list[list[object]] = [["held-out camera", "boxes", "recall", "precision", "class"]]
    for camera, score in [*worst, (f"all {len(scores)}", total)]:
        shares = (
            (score.hits, score.hits + score.missed),
            (score.hits, score.hits + score.false),
            (score.classed_rightly, score.classed),
        )
        rows.append(
            [
                camera,
                score.hits + score.missed,
                *(f"{part / whole:.0%}" if whole else None for part, whole in shares),
            ]
        )
    click.echo(table(rows))
