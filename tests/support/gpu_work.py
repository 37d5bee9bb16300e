"""Counts the uploads, launches and synchronisations that frames cause on the emulated GPU."""

from functools import partial, reduce
from operator import or_

from edged.kernels.cuda import CudaBackend
from edged.kernels.device import Device
from edged.pipeline import Pipeline
from edged.sim.layout import Layout
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.traffic import Vehicle
from tests.support.emulator import EmulatedCupy
from tests.support.scenes import methods, road_of

LAYOUT = Layout(directions=(1, -1))
VEHICLES = [Vehicle(0, 1, 1.5, 70), Vehicle(1, -1, 2.0, 90)]


def work_of_frames(light, method, seconds, **emulation):
    """Yield the work of each frame that is not skipped, after the first, which does the setup."""
    cupy = EmulatedCupy(find_races=False, **emulation)
    create = partial(CudaBackend, Device(cupy))
    pipeline = Pipeline(road_of(LAYOUT), methods(**{light: method}), create)
    for frame in SimulatedCamera(Scene(LAYOUT, VEHICLES, seconds, light)):
        cupy.picture_shapes = [pipeline.view.shape, frame.image.shape[:2]]
        cupy.traffic.clear()
        pipeline.process(*frame)
        if frame.time_s and cupy.traffic:
            yield cupy.traffic.copy()


def most_work_for_a_frame(light, method, seconds=2):
    return reduce(or_, work_of_frames(light, method, seconds))
