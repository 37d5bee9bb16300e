from functools import partial

import pytest

from edged.capture.file import VideoFile
from edged.config.loading import load_config
from edged.kernels.cuda import CudaBackend
from edged.kernels.device import Device
from edged.pipeline import Pipeline
from edged.sim.layout import Layout
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.traffic import Vehicle
from tests.support.emulator import EmulatedCupy
from tests.support.scenes import count_scene, methods, passages_in, road_of, run_pipeline

LAYOUT = Layout(directions=(1, -1))
VEHICLES = [Vehicle(0, 1, 1.5, 70), Vehicle(1, -1, 2.0, 90)]


@pytest.fixture(params=["emulator", "gpu"])
def cuda(request):
    """Without the race check, which the small pictures of the other tests can afford."""
    emulated = request.param == "emulator"
    cupy = EmulatedCupy(find_races=False) if emulated else request.getfixturevalue("real_cupy")
    return partial(CudaBackend, Device(cupy))


@pytest.mark.parametrize(("name", "mode"), [("day-city-cctv", "day"), ("night-sodium-a", "night")])
def test_a_real_clip_gives_the_same_events(cuda, footage, name, mode):
    road, video = (
        load_config(footage / name / "site.yaml").road.build(),
        footage / name / "video.mp4",
    )
    expected = run_pipeline(road, VideoFile(video))
    assert run_pipeline(road, VideoFile(video), cuda) == expected
    assert [passage.mode for passage in passages_in(expected)].count(mode) >= 7


@pytest.mark.parametrize(
    ("light", "method"),
    [("day", "network"), ("day", "edges"), ("night", "network"), ("night", "peaks")],
)
def test_a_simulated_clip_gives_the_same_vehicles(cuda, light, method):
    scene = Scene(LAYOUT, VEHICLES, 3, light)
    expected = count_scene(scene, **{light: method})
    assert count_scene(scene, cuda, **{light: method}) == expected
    assert len(expected) == 2


@pytest.mark.parametrize("light", ["day", "night"])
def test_a_frame_goes_up_once_and_little_comes_down(light):
    cupy = EmulatedCupy(find_races=False)
    pipeline = Pipeline(road_of(LAYOUT), methods(), partial(CudaBackend, Device(cupy)))
    camera = SimulatedCamera(Scene(LAYOUT, VEHICLES, 3, light))
    pipeline.process(camera.draw(0.0), 0.0)
    cupy.traffic.clear()
    frame = camera.draw(1.6)
    pipeline.process(frame, 1.6)
    assert frame.nbytes <= cupy.traffic["bytes up"] < 1.01 * frame.nbytes
    assert cupy.traffic["bytes down"] < 0.08 * frame.nbytes
    assert cupy.traffic["allocations"] == 0
