"""Examples from a real clip, labelled by a model.

The network in use tracks whatever it sees. The truth, which only says when vehicles pass the line,
then sorts those tracks: one that it confirms is a vehicle all along, and any other that crosses the
line is not.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edged.capture.source import Frame
from edged.kernels.cpu import CpuBackend
from edged.kernels.interface import Bytes
from edged.kernels.pixels import scaled
from edged.kernels.resample import Sampling
from edged.reports.counts import CountedVehicle
from edged.road.lanes import Road
from edged.road.view import RoadView, ViewLane
from edged.traffic.crossings import Crossing, crossing_time, line_along
from edged.traffic.parts import FOR_WHOLES
from edged.training.examples import Example, Mark
from edged.vision.assignment import assign
from edged.vision.background import exposure_gain
from edged.vision.detection import Detection
from edged.vision.lighting import LightingSwitch
from edged.vision.methods import Methods
from edged.vision.tracking import Track, Tracker
from edged.vision.watch import CameraWatch

SLACK_S = 0.3  # by which a vehicle may miss its time in the truth
EXAMPLE_PERIOD_S = 0.15
MOST_EXAMPLES = 3000  # of one clip; they are thinned evenly beyond that
TRUSTED_LANES = 1.3  # each side of the line; further out there are vehicles that never reach it
ASIDE_SPREAD = 0.27  # a car seldom drives further from its lane's middle, but its shadow does
UNSEEN_S = 1.5  # around a vehicle whose place is not known
VOUCHED_S = 0.8  # around a true vehicle's crossing
LIKELY = 0.35  # a strength above which a track that the truth cannot judge may be a vehicle

Vehicles = dict[Crossing, str | None]  # with the class, where the truth gives one


class _Kept(NamedTuple):
    time_s: float
    view: Bytes
    road: Bytes


def recorded_examples(
    frames: Iterable[Frame], road: Road, methods: Methods, truth: Sequence[CountedVehicle] | None
) -> list[Example]:
    """With no truth, the vehicles are the crossings that are good enough to count."""
    view = RoadView(road)
    sampling, kept, tracks = _watch(frames, view, replace(methods, night="network"))
    times = {track: crossing_time(track, ended=True) for track in tracks}
    crossings = [Crossing.of(track, at_s) for track, at_s in times.items() if at_s is not None]
    unfound: list[CountedVehicle] = []
    if truth is None:
        vehicles: Vehicles = {c: None for c in crossings if c.quality >= FOR_WHOLES.least_quality}
    else:
        vehicles, unfound = _confirm(crossings, truth)
    unjudged = [track for track in tracks if times[track] is None or _is_off_road(track)]
    unjudged = [t for t in unjudged if np.median([hit.seen.strength for hit in t.history]) > LIKELY]
    lines = [lane.line_down for lane in view.lanes]
    trusted = min(lines) - TRUSTED_LANES, max(lines) + TRUSTED_LANES
    leans, examples = view.leans(), []
    for time_s, picture, background in kept:
        marks = [_mark(c.track, time_s, c, name) for c, name in vehicles.items()]
        marks += [_mark(track, time_s) for track in unjudged]
        for true in unfound:
            if true.first_s - UNSEEN_S < time_s < true.last_s + UNSEEN_S:
                marks += [
                    m for lane in view.lanes if lane.lane.id in true.lanes for m in _doubt(lane)
                ]
        examples.append(
            Example(picture, background, sampling.valid, leans, list(filter(None, marks)), trusted)
        )
    return _with_few_empty(examples)


def _with_few_empty(examples: list[Example]) -> list[Example]:
    """A quiet road would spend the training on bare asphalt."""
    busy, empty = list[Example](), list[Example]()
    for one in examples:
        low, high = one.trusted_downs
        is_busy = any(mark.certain and low < mark.down < high for mark in one.marks)
        (busy if is_busy else empty).append(one)
    return busy + empty[:: max(1, round(len(empty) / (len(busy) / 2 + 10)))]


def _watch(
    frames: Iterable[Frame], view: RoadView, methods: Methods
) -> tuple[Sampling, list[_Kept], list[Track]]:
    tracker, tracks = Tracker(view), dict[Track, None]()
    kept: list[_Kept] = []
    period_s = EXAMPLE_PERIOD_S
    for image, time_s in frames:
        if not kept:
            size = (image.shape[1], image.shape[0])
            sampling = Sampling(view.sample_points(size), size)
            backend = CpuBackend(sampling)
            lighting = LightingSwitch("night", methods.sun_height)
            detection = Detection(view, backend, methods, lighting, CameraWatch(lane_share=1))
        if (sighting := detection.look(image, time_s)) is None:
            continue
        tracks |= dict.fromkeys(
            t for t in tracker.update(sighting.observations, time_s) if t.confirmed
        )
        if not kept or time_s - kept[-1].time_s >= period_s:
            background = scaled(backend.road(), exposure_gain(backend.gain_histogram()))
            kept.append(_Kept(time_s, backend.view().copy(), background.copy()))
        if len(kept) > MOST_EXAMPLES:
            kept, period_s = kept[::2], 2 * period_s
    return sampling, kept, list(tracks)


def _confirm(
    crossings: list[Crossing], truth: Sequence[CountedVehicle]
) -> tuple[Vehicles, list[CountedVehicle]]:
    """The best crossing for each true vehicle, and the true vehicles that have none."""
    fits = [[_fit(crossing, true) for true in truth] for crossing in crossings]
    found = assign(np.array(fits))
    unfound = [true for index, true in enumerate(truth) if index not in found]
    names = [true.classes[0] if len(true.classes) == 1 else None for true in truth]
    return {crossings[row]: names[index] for index, row in found.items()}, unfound


def _fit(crossing: Crossing, true: CountedVehicle) -> float:
    """The nearer end is the first to cover the line when it comes, and the last when it goes."""
    on_time = true.first_s - SLACK_S <= crossing.time_s <= true.last_s + SLACK_S
    if not on_time or crossing.lane.lane.id not in true.lanes:
        return 0.0
    due_s = true.first_s if crossing.lane.approaching != crossing.wrong_way else true.last_s
    spread_s = (true.last_s - true.first_s + SLACK_S) / 3
    keeps_to_middle = len(true.lanes) == 1 and true.classes != ("motorbike",)
    aside = keeps_to_middle * abs(crossing.across - crossing.lane.middle) / ASIDE_SPREAD
    return crossing.quality / (1 + ((crossing.time_s - due_s) / spread_s) ** 2 + aside**4)


def _is_off_road(track: Track) -> bool:
    return abs(track.across - track.strip.nearest_lane(track.across).middle) > 0.5


def _mark(
    track: Track, time_s: float, vehicle: Crossing | None = None, name: str | None = None
) -> Mark | None:
    """A doubt, unless the track is a vehicle that can be trusted at that time."""
    unseen_s = track.unseen_s(time_s)
    if abs(unseen_s) > (UNSEEN_S if vehicle else SLACK_S):
        return None
    along = track.along_at(time_s)
    around = [hit.seen for hit in track.history if abs(hit.time_s - time_s) < SLACK_S]
    across = float(np.median([seen.across for seen in around] or [track.across]))
    mark = Mark(across, track.strip.down(along), certain=False)
    if not vehicle or unseen_s or abs(along - line_along(track)) > 2 * TRUSTED_LANES:
        return mark
    # Long after the line, a faint track may have left its vehicle for a stain.
    is_clear = any(seen.strength > LIKELY for seen in around)
    certain = is_clear or abs(time_s - vehicle.time_s) < VOUCHED_S
    return mark._replace(certain=certain, width=vehicle.width, vehicle_class=name)


def _doubt(lane: ViewLane) -> list[Mark]:
    downs = lane.line_down + np.linspace(-TRUSTED_LANES, TRUSTED_LANES, 7)
    return [Mark(lane.left + side, down, False) for down in downs.tolist() for side in (0.25, 0.75)]
