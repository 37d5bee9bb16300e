from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from edged.sim.layout import LINE_M, Layout
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.traffic import Vehicle, random_traffic


def test_a_seed_gives_the_same_frames():
    def frame(seed):
        scene = Scene(Layout(), random_traffic(Layout(), 9, seed), 9, seed=seed)
        return SimulatedCamera(scene).draw(5.0)

    assert np.array_equal(frame(1), frame(1))
    assert not np.array_equal(frame(1), frame(2))


def test_a_vehicle_meets_the_count_line_at_its_crossing_time():
    layout = Layout(directions=(1,))
    image = SimulatedCamera(Scene(layout, [Vehicle(0, 1, 2.0, 60)], 4)).draw(2.0)
    x, y = np.rint(layout.project([0, LINE_M, 0])).astype(int)
    assert image[y - 3, x].max() < 50 < 110 < image[y + 3, x].min()


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_no_vehicle_drives_into_another(seed):
    vehicles = random_traffic(Layout(directions=(1, -1)), 120, seed, vehicles_per_hour=3000)
    for lane in (0, 1):
        for ahead, behind in pairwise(v for v in vehicles if v.lane == lane):
            assert all(ahead.over(y)[1] < behind.over(y)[0] for y in (15, LINE_M, 60))
