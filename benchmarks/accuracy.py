"""Score each day or night method on a folder of clips, with its cost. Prints a Markdown table.

    python benchmarks/accuracy.py day|night CLIP... [--left-out MODELS]

A clip is a folder with video.*, site.yaml, truth.csv and perhaps a clip.json whose `scored_s` is
the part to score. With --left-out, each clip is also scored with the models in MODELS/<clip>/,
which must not have seen its camera. `left_out.py` trains the road-view CNN so.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OPENCV_FOR_THREADS_NUM"] = "1"

import argparse
import json
import math
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

from edged.capture.file import VideoFile
from edged.config.methods import MethodsConfig
from edged.models.loading import load_methods
from edged.pipeline import Pipeline
from edged.reports.manual_counts import CountedVehicle
from edged.reports.matching import match
from edged.traffic.passages import Passage
from edged.training.clips import Clip
from edged.training.recorded import TOLERANCE_S
from edged.vision.methods import DAY_METHODS, NIGHT_METHODS

METHODS = {
    "day": {name: name for name in DAY_METHODS},
    "night": {name: name for name in NIGHT_METHODS} | {"peaks + adaboost": {"lamps": "adaboost"}},
}
MODEL_KEYS = {
    "boxes.json": "box_model",
    "network.json": "network_model",
    "lamps.json": "lamp_model",
}
LEARNED_FROM_CLIPS = {
    "boxes": "boxes.json",
    "fusion": "boxes.json",
    "network": "network.json",
    "zou": "lamps.json",
    "peaks + adaboost": "lamps.json",
}


def score(folder: Path, choices: dict, models: Path | None = None) -> Counter:
    """Return a clip's hits, misses, false counts, classes and speeds, and its CPU time."""
    own = list((models / folder.name).iterdir()) if models else []
    paths = {MODEL_KEYS[path.name]: str(path) for path in own if path.name in MODEL_KEYS}
    clip, events, tally = Clip(folder), [], Counter()
    pipeline = Pipeline(clip.road, load_methods(MethodsConfig(**choices, **paths)))
    with closing(VideoFile(clip.video, rotation=clip.rotation)) as video:
        for frame in video:
            began = time.process_time()
            events += pipeline.process(*frame)
            tally.update(frames=1, cpu_s=time.process_time() - began)
            video.hand_back(pipeline.due_s)
        tally.update(frames=video.passed_over)
    tally.update(judged(folder, clip, events + pipeline.finish()))
    return tally


def judged(folder: Path, clip: Clip, events: list) -> Counter:
    """Match the passages among some events with a clip's truth, and tally how they did."""
    passages, tally = [event for event in events if isinstance(event, Passage)], Counter()
    found = match(clip.truth, [(p.time_s, p.lane) for p in passages], TOLERANCE_S)
    notes = folder / "clip.json"
    from_s, to_s = json.loads(notes.read_text())["scored_s"] if notes.exists() else (0, math.inf)
    tally.update(
        "hits" if n in found else "missed" for n, true in enumerate(clip.truth) if not true.optional
    )
    tally.update(
        "false"
        for n, p in enumerate(passages)
        if n not in found.values() and from_s <= p.time_s <= to_s
    )
    for true_index, index in found.items():
        tally.update(_class_and_speed(clip.truth[true_index], passages[index]))
    return tally


def _class_and_speed(true: CountedVehicle, passage: Passage) -> dict[str, float]:
    tally = {}
    if len(true.classes) == 1 and not true.optional:
        (name,) = true.classes
        tally |= {name: 1, f"right {name}": int(passage.vehicle_class == name)}
    if true.speed_kmh is not None and not true.optional:
        tally["true speeds"] = 1
        if passage.speed_kmh is not None:
            error = abs(passage.speed_kmh - true.speed_kmh)
            tally |= {"timed": 1, "error_kmh": error, "within 5": int(error <= 5)}
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("mode", choices=METHODS)
    parser.add_argument("clips", nargs="+", type=Path, metavar="CLIP")
    parser.add_argument("--left-out", type=Path, metavar="MODELS")
    args = parser.parse_args()
    print("| method | Jaccard | missed | false | ms a frame |\n| --- | --- | --- | --- | --- |")
    with ProcessPoolExecutor() as pool:
        for name, method in METHODS[args.mode].items():
            choices = {"lighting": args.mode, args.mode: method}
            runs = {name: None}
            model = LEARNED_FROM_CLIPS.get(name)
            if args.left_out and model and (args.left_out / args.clips[0].name / model).exists():
                runs = {f"{name}, camera left out": args.left_out, f"{name}, as shipped": None}
            for label, models in runs.items():
                total = sum(
                    pool.map(partial(score, choices=choices, models=models), args.clips), Counter()
                )
                jaccard = total["hits"] / (total["hits"] + total["missed"] + total["false"])
                cost_ms = 1000 * total["cpu_s"] / total["frames"]
                cells = [label, f"{jaccard:.1%}", total["missed"], total["false"], f"{cost_ms:.1f}"]
                print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
