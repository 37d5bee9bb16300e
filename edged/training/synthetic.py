"""Examples from random scenes by day and night, in which every vehicle is known."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, islice

import cv2
import numpy as np

from edged.config.model import Config
from edged.kernels.interface import Bytes
from edged.kernels.resample import CpuResampler, Sampling
from edged.road.geometry import Floats, length
from edged.road.view import RoadView, Strip, place_of_cell
from edged.sim.layout import LANE_WIDTH_M
from edged.training.cast import Actor, blank
from edged.training.examples import BODY, Example, Mark
from edged.training.stage import FRAME_SIZE, LANES, Dice, Stage

EXAMPLES_PER_STAGE = 6
EXAMPLES_PER_SEED = 1200


def synthetic_examples(count: int) -> Iterator[Example]:
    """The same ones each time."""
    return islice(chain.from_iterable(map(examples_of_seed, range(count))), count)


def examples_of_seed(seed: int) -> Iterator[Example]:
    return islice(_endless(Dice(seed)), EXAMPLES_PER_SEED)


def _endless(dice: Dice) -> Iterator[Example]:
    while True:
        stage = Stage(dice)
        near_m, _, far_m = stage.layout.stretch_m
        sides = [stage.layout.edge_x(edge) for edge in (-0.5, LANES + 0.5)]
        corners = [(x, y + stage.layout.skew * x, 0) for x in sides for y in (near_m, far_m)]
        if stage.pixels(corners) is not None:
            yield from _examples_on(stage)


def _examples_on(stage: Stage) -> Iterator[Example]:
    view = RoadView(Config.model_validate(stage.layout.site()).drawn.build())
    sampling = Sampling(view.sample_points(FRAME_SIZE), FRAME_SIZE)
    resampler = CpuResampler(sampling)

    def seen(picture: Bytes) -> Bytes:
        resampler.run(picture)
        return resampler.view.copy()

    empty, leans = seen(_photograph(stage, [])[0]), view.leans()
    previous = empty
    for _ in range(EXAMPLES_PER_STAGE):
        actors = _cast(stage)
        picture, owners = _photograph(stage, actors)
        marks = [
            _mark(stage, view, actor, owners, number) for number, actor in enumerate(actors, 1)
        ]
        current = seen(picture)
        # A real background holds what is left of other traffic: at first, and in a queue.
        stale = stage.dice.clouds(5, 4) > stage.dice.choice((9, 9, 9, 1, 0, -9))
        stale_cells = cv2.resize(stale.view(np.uint8), empty.shape[1::-1])[..., None]
        road = np.where(stale_cells, current if stage.dice.chance(0.25) else previous, empty)
        bodies = seen(np.dstack([(owners > 0) * np.uint8(BODY)] * 3))[..., 0]
        bodies[stale_cells[..., 0] > 0] = BODY // 2
        yield Example(current, road, sampling.valid, leans, [*filter(None, marks)], bodies=bodies)
        previous = current


def _cast(stage: Stage) -> list[Actor]:
    """From the back to the front."""
    dice, layout = stage.dice, stage.layout
    near_m, _, far_m = layout.stretch_m
    usual_gap_m = dice.spread(0.04, 1.2) * (far_m - near_m)
    actors: list[Actor] = []
    lanes = [
        lane for lane in range(-1, LANES + 1) if dice.chance(0.9 if 0 <= lane < LANES else 0.25)
    ]
    for lane in sorted(lanes, key=lambda lane: -abs(layout.edge_x(lane + 0.5) - layout.camera_x_m)):
        direction, row = layout.directions[min(max(lane, 0), LANES - 1)], []
        y = max(2.0, near_m - 12)
        while (y := y + dice.expovariate(1 / usual_gap_m)) < far_m + 10:
            row.append(Actor(stage, layout.edge_x(lane + 0.5), y, direction))
            y = row[-1].y[1] + 1.5 + 0.04 * y
        actors += reversed(row)
    return actors


def _photograph(stage: Stage, actors: list[Actor]) -> tuple[Bytes, Bytes]:
    """The picture, and for each pixel the number of the vehicle that it shows."""
    dice = stage.dice
    beams, streaks = np.ascontiguousarray(blank()[::2, ::2]), blank()
    for actor in actors:
        actor.light_road(beams)
    light = stage.light.copy()
    street_lamp = (dice.gauss(0, 0.4), dice.gauss(0, 0.5)), dice.uniform(0.3, 1)
    for actor in [] if stage.unlit else actors:
        actor.shade_road(light, *(stage.sun if stage.daylit else street_lamp))
    openness = np.ones(light.shape[:2], np.float32)
    for actor in actors if stage.daylit else []:
        actor.hide_sky(openness)
    light *= cv2.GaussianBlur(openness, (0, 0), dice.uniform(0.5, 2))[..., None]
    radiance = np.asarray(stage.albedo * (light + cv2.resize(beams, FRAME_SIZE)), np.float32)
    if stage.wetness:
        for actor in actors:
            actor.mirror(streaks)
        soft = cv2.GaussianBlur(streaks, (0, 0), dice.uniform(0.5, 1.8), sigmaY=dice.uniform(1, 5))
        radiance += soft * stage.ripple[..., None]
    radiance += stage.fixtures
    owners = np.zeros(radiance.shape[:2], np.uint8)
    for number, actor in enumerate(actors, 1):
        actor.draw(radiance, owners, number)
    return stage.photograph(stage.veil(radiance), moving=bool(actors)), owners


def _mark(stage: Stage, view: RoadView, actor: Actor, owners: Bytes, number: int) -> Mark | None:
    pixels = stage.pixels([*((actor.middle, y, 0.0) for y in actor.y), *actor.face()])
    if pixels is None or actor.kind == "walker":
        return None
    x, y = np.rint(pixels[2:]).astype(int).T
    inside = (x >= 0) & (x < FRAME_SIZE[0]) & (y >= 0) & (y < FRAME_SIZE[1])
    if number not in owners[y[inside], x[inside]]:
        return None
    (across, down), (_, far_down) = (_place_in_view(view.strips[0], end) for end in pixels[:2])
    return Mark(
        across,
        down,
        certain=bool(inside[:3].all() and down > 0.2),
        width=actor.width / LANE_WIDTH_M,
        footprint=down - far_down if 0 < far_down < down else None,
        vehicle_class="car" if actor.kind == "van" else actor.kind,
    )


def _place_in_view(strip: Strip, pixel: Floats) -> tuple[float, float]:
    """The nearest of every fourth cell, then a step of Newton's method."""
    distances = length(strip.pixels[::4, ::4] - pixel)
    row, column = np.unravel_index(distances.argmin(), distances.shape)
    place = np.array(place_of_cell(4.0 * column, 4.0 * row))
    here, *onward = (strip.to_pixel(*(place + step)) for step in ((0, 0), (0.01, 0), (0, 0.01)))
    across, down = place + 0.01 * np.linalg.solve((np.array(onward) - here).T, pixel - here)
    return float(across), float(down)
