"""Score each paper as published, config/papers.yaml and the default, with the switch choosing.

    python -m benchmarks.papers CLIP... [--only METHOD...]

Clips are as `accuracy.py` takes them. Their names start with `day` or `night`, and then `-street`
unless they are of highways. Each is counted with an SVM, an AdaBoost and a box detector that have
not seen its camera.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OPENCV_FOR_THREADS_NUM"] = "1"

import argparse
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

import yaml

from benchmarks.accuracy import judged
from benchmarks.classifiers import left_out_classifiers
from benchmarks.scoring import left_out_box_model, print_head, print_row, score_text, total_of
from edged.capture.file import VideoFile
from edged.config.methods import MethodsConfig
from edged.models.loading import load_methods
from edged.pipeline import Pipeline
from edged.training.clips import Clip

PAPERS_YAML = Path(__file__).parents[1] / "config/papers.yaml"
# Wu and Zhou run one chain at all hours. Chen and Zou have none for the day.
METHODS = {
    "taha": {"lighting": "hsv_rule", "day": "taha", "night": "taha"},
    "wu": {"day": "wu", "night": "wu"},
    "zhou": {"day": "zhou", "night": "zhou"},
    "chen": {"lighting": "night", "night": "chen"},
    "zou": {"lighting": "night", "night": "zou"},
    "papers.yaml": yaml.safe_load(PAPERS_YAML.read_text())["methods"],
    "default": {},
}
GROUPS = {
    "day-highway": "highways by day",
    "day-street": "streets by day",
    "night-highway": "highways by night",
    "night-street": "streets by night",
}


def group_of(clip: Path) -> str:
    light, kind, *_ = [*clip.name.split("-"), ""]
    return f"{light}-{'street' if kind == 'street' else 'highway'}"


def score_clip(names: list[str], folder: Path) -> dict[str, Counter]:
    """Decode a clip once, and count it with every method that is meant for its light."""
    clip, models = Clip(folder), left_out_classifiers(folder)
    models["box_model"] = left_out_box_model(folder)
    pipelines = {
        name: Pipeline(clip.road, load_methods(MethodsConfig(**METHODS[name], **models)))
        for name in names
        if folder.name.startswith("night") or METHODS[name].get("lighting") != "night"
    }
    events, tallies = defaultdict(list), defaultdict(Counter)
    with closing(VideoFile(clip.video, rotation=clip.rotation)) as video:
        for frame in video:
            for name, pipeline in pipelines.items():
                began = time.process_time()
                events[name] += pipeline.process(*frame)
                tallies[name].update(frames=1, cpu_s=time.process_time() - began)
    for name, pipeline in pipelines.items():
        tallies[name].update(judged(folder, clip, events[name] + pipeline.finish()))
    return tallies


def print_table(names: list[str], results: dict[Path, dict[str, Counter]]) -> None:
    print_head("method", *GROUPS.values(), "ms a frame by day", "by night")
    for name in names:
        groups = defaultdict(dict)
        for clip, tallies in results.items():
            if name in tallies:
                for key in (group_of(clip), group_of(clip).partition("-")[0]):
                    groups[key][clip] = tallies[name]
        scores = (score_text(groups[key]) if groups[key] else "" for key in GROUPS)
        totals = (total_of(groups[light]) for light in ("day", "night"))
        costs = (f"{1000 * one['cpu_s'] / one['frames']:.1f}" if one else "" for one in totals)
        print_row(name, *scores, *costs)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("clips", nargs="+", type=Path, metavar="CLIP")
    parser.add_argument("--only", nargs="+", choices=METHODS, default=[*METHODS], metavar="METHOD")
    parser.add_argument("--jobs", type=int, help="processes; default: one a core")
    args = parser.parse_args()
    clips = sorted(args.clips)
    with ProcessPoolExecutor(args.jobs) as pool:
        scores = pool.map(partial(score_clip, args.only), clips)
        results = dict(zip(clips, scores, strict=True))
    print_table(args.only, results)


if __name__ == "__main__":
    main()
