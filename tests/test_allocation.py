"""The CPU path reuses the arrays that it allocated at the start."""

import tracemalloc

import numpy as np
import pytest

from edged.pipeline import Pipeline
from edged.sim.layout import Layout
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.traffic import Vehicle
from edged.vision.lighting import SETTLED_PERIOD_S
from edged.vision.tamper import CHECK_PERIOD_S
from tests.support.scenes import methods, passages_in, road_of

LAYOUT, SECONDS = Layout(directions=(1,) * 4 + (-1,) * 4), 3
VEHICLES = [Vehicle(2, 1, 1.5, 70)]
ONE_OFFS = 2  # the vehicle's count, and Python's table of names as it grows


@pytest.mark.parametrize(
    ("light", "method", "shake_px"),
    [
        ("day", "boxes", 0),
        ("night", "fusion", 0),
        ("day", "network", 0),
        ("day", "network", 4),
        ("day", "edges", 0),
        ("night", "peaks", 0),
    ],
)
def test_no_frame_allocates_an_image(light, method, shake_px):
    """Only the periodic lighting and tamper checks may allocate."""
    pipeline, taken, events = Pipeline(road_of(LAYOUT), methods(**{light: method})), [], []
    frames = SimulatedCamera(Scene(LAYOUT, VEHICLES, SECONDS, light))
    for number, (image, time_s) in enumerate(frames):
        shaken = np.roll(image, shake_px * (number % 3 - 1), axis=0)
        tracemalloc.start()
        events += pipeline.process(shaken, time_s)
        taken.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert len(passages_in(events + pipeline.finish())) == 1
    one_plane = np.prod(pipeline.view.shape)
    checks = SECONDS // CHECK_PERIOD_S + SECONDS // SETTLED_PERIOD_S
    assert np.count_nonzero(np.array(taken) >= one_plane) <= checks + ONE_OFFS
