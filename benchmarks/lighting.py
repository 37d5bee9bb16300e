"""Fit the day and night rule, and score it with each camera left out of the fit.

    python benchmarks/lighting.py DATA [--cache FILE] [--write]

DATA holds the folders day-cycle, footage, unlabelled, stills and boxes.
--write replaces the shipped weights with those fitted to all cameras.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OPENCV_FOR_THREADS_NUM"] = "1"

import argparse
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
from lighting_data import VARIANTS, Source, load_sources, simulated_sources, variants
from lighting_fit import Example, fit, write_weights

from edged.kernels.hsv import GRID_COLUMNS, GRID_ROWS, CpuHistograms
from edged.vision import lighting_weights
from edged.vision.lighting import CHECK_PERIOD_S, LightingSwitch, hsv_rule, mode_for, night_score
from edged.vision.lighting_features import CueWeights, LightingFeatures, lighting_features
from edged.vision.lighting_memory import LightingMemory

FOLDS = 10
FRAMES_FITTED = 4  # of a clip
ROADSIDE_WEIGHT = 4  # of the sets from fixed traffic cameras, which are most like a box's view
# A lit street with its colour taken away often cannot be told from day, so it counts for less.
VARIANT_WEIGHTS = {"day": (0.5, 0.5, 0.5, 0.5, 0.5), "night": (0.15, 0.5, 0.5, 0.5, 0.15)}


class Measured(NamedTuple):
    source: Source
    frames: list[LightingFeatures]
    variants: list[LightingFeatures]


class Refitted(NamedTuple):
    """A frame that is judged by other weights than the shipped ones."""

    features: LightingFeatures
    weights: CueWeights

    def night_cues(self) -> dict[str, float]:
        return self.features.night_cues(self.weights)


def measure_all(sources: list[Source]) -> list[Measured]:
    kernel, rng = CpuHistograms((GRID_COLUMNS, GRID_ROWS)), np.random.default_rng(0)

    def measure(images):
        return [lighting_features(*kernel.run(image)) for image in images]

    measured = []
    for index, source in enumerate(sources):
        varied = source.path.parts[0] != "boxes" or index % 3 == 0
        altered = variants(source.frames[0], rng) if varied else []
        measured.append(Measured(source, measure(source.frames), measure(altered)))
    return measured


def examples_of(measured: list[Measured]) -> list[Example]:
    examples = []
    for source, frames, altered in measured:
        if source.light is None:
            continue
        night = source.light == "night"
        weight = ROADSIDE_WEIGHT if source.path.parts[0] in ("footage", "day-cycle") else 1
        for frame in frames[:: max(1, len(frames) // FRAMES_FITTED)]:
            examples.append(Example(frame.terms(), night, source.camera, False, weight))
        for frame, share in zip(altered, VARIANT_WEIGHTS[source.light], strict=False):
            examples.append(Example(frame.terms(), night, source.camera, True, weight * share))
    return examples


def left_out_weights(examples: list[Example], real: list[Measured]) -> dict[str, CueWeights]:
    """Return, for each camera, weights that were fitted without it."""
    cameras, weights = list(dict.fromkeys(one.source.camera for one in real)), {}
    for fold in (set(cameras[start::FOLDS]) for start in range(FOLDS)):
        weights |= dict.fromkeys(fold, fit([one for one in examples if one.camera not in fold]))
    return weights


def print_pictures(labelled: list[Measured], left_out: dict[str, CueWeights]) -> None:
    """Print the share of single pictures that each rule gets right. Each camera counts alike."""
    rules = {
        "camera left out": lambda frame, camera: night_score(Refitted(frame, left_out[camera])),
        "as shipped": lambda frame, _: night_score(frame),
        "`hsv_rule`": lambda frame, _: hsv_rule(frame),
    }
    rows = {}
    for source, frames, altered in labelled:
        folder = source.path.parts[0]
        name = f"{folder}/{source.camera}" if folder == "day-cycle" else folder
        groups = [(name, frames), ("all", frames), (f"all by {source.light}", frames)]
        groups += [(kind, [frame]) for kind, frame in zip(VARIANTS, altered, strict=False)]
        for group, members in groups:
            rows.setdefault(group, {}).setdefault(source.camera, []).extend(
                (frame, source.light) for frame in members
            )
    print("| pictures | cameras |", " | ".join(rules), "|\n|" + " --- |" * (len(rules) + 2))
    for name in sorted(rows, key=lambda name: (name in VARIANTS, name.startswith("all"), name)):
        right = [
            [
                np.mean([mode_for(rule(frame, camera)) == light for frame, light in frames])
                for rule in rules.values()
            ]
            for camera, frames in rows[name].items()
        ]
        shares = [f"{share:.1%}" for share in np.mean(right, axis=0)]
        if len(right) > 1:
            drawn = np.random.default_rng(0).choice(np.array(right)[:, 0], (10_000, len(right)))
            low, high = 100 * np.quantile(drawn.mean(axis=1), (0.025, 0.975))
            shares[0] += f" ({low:.0f} to {high:.0f})"
        print(f"| {name} | {len(right)} |", " | ".join(shares), "|")


def modes_of(frames: list[LightingFeatures], weights: CueWeights, memory=None) -> list[str]:
    """Return the mode of a running switch after each frame. It does not know the sun's height."""
    switch, modes = LightingSwitch("auto", lambda _: None), []
    for index, frame in enumerate(frames):
        if switch.is_due(time_s := index * CHECK_PERIOD_S):
            switch.update(Refitted(frame, weights), time_s, memory.bias(frame) if memory else 1.0)
        modes.append(switch.mode)
    return modes


def print_switch(real: list[Measured], weights: dict[str, CueWeights]) -> None:
    for folder in ("footage", "unlabelled"):
        clips = [one for one in real if one.source.path.parts[0] == folder and one.source.light]
        wrong = [
            source.path.parts[1]
            for source, frames, _ in clips
            if set(modes_of(frames, weights[source.camera])) != {source.light}
        ]
        right = len(clips) - len(wrong)
        print(f"  {folder}: {right} of {len(clips)} clips start and stay right. Wrong:", *wrong)
    cycle = [one for one in real if one.source.path.parts[0] == "day-cycle"]
    for camera, clips in groupby(cycle, lambda one: one.source.camera):
        day = [(clip.source.path.stem, frame) for clip in clips for frame in clip.frames]
        modes = modes_of([frame for _, frame in day], weights[camera])
        changes = [
            f"{day[n][0]} {modes[n]}" for n in range(1, len(day)) if modes[n] != modes[n - 1]
        ]
        print(f"  {camera}: starts in {modes[0]}, {len(changes)} changes:", ", ".join(changes))


def print_learning(real: list[Measured], weights: dict[str, CueWeights]) -> None:
    """Learn each camera's day, then replay it, and play the counted clips of that camera."""
    cycle = [one for one in real if one.source.path.parts[0] == "day-cycle"]
    for camera, group in groupby(cycle, lambda one: one.source.camera):
        memory, clips = LightingMemory(), list(group)
        for source, frames, _ in clips:
            hours, minutes = divmod(int(source.path.stem), 100)
            for index, frame in enumerate(frames):
                time_s = 3600 * hours + 60 * minutes + index * CHECK_PERIOD_S
                memory.observe(frame, night_score(Refitted(frame, weights[camera])), time_s, None)
        pictures = [(frame, one.source.light) for one in clips for frame in one.frames]
        right = [
            mode_for(night_score(Refitted(frame, weights[camera]), None, memory.bias(frame)))
            == light
            for frame, light in pictures
            if light
        ]
        modes = modes_of([frame for frame, _ in pictures], weights[camera], memory)
        counted = [
            set(modes_of(frames, weights[camera], memory)) == {source.light}
            for source, frames, _ in real
            if source.camera == camera and source.path.parts[0] == "footage"
        ]
        print(
            f"  {camera}: {np.mean(right):.1%} of pictures,",
            f"{len(list(groupby(modes))) - 1} changes,",
            f"{sum(counted)} of {len(counted)} counted clips start and stay right",
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--cache", type=Path, help="keeps the decoded frames between runs")
    parser.add_argument("--write", action="store_true")
    args = parser.parse_args()

    if not (sources := load_sources(args.data, args.cache)):
        parser.error(f"{args.data} holds no pictures or clips")
    real = measure_all(sources)
    examples = examples_of(real + measure_all(simulated_sources()))
    if args.write:
        lighting_weights.CUE_WEIGHTS.update(fit(examples))
        write_weights(lighting_weights.CUE_WEIGHTS, Path(lighting_weights.__file__))
    left_out = left_out_weights(examples, real)
    print_pictures([one for one in real if one.source.light], left_out)
    print("\nA running switch, with the camera left out:")
    print_switch(real, left_out)
    print("The same, after learning that day:")
    print_learning(real, left_out)


if __name__ == "__main__":
    main()
