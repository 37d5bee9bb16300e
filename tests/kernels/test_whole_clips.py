import math
from contextlib import closing
from functools import partial
from itertools import takewhile
from statistics import median

import pytest

from edged.capture.file import VideoFile
from edged.capture.source import Frame
from edged.config.loading import load_config
from edged.kernels.cuda import CudaBackend
from edged.kernels.device import Device
from edged.pipeline import Pipeline
from edged.sim.scene import Scene, SimulatedCamera
from edged.traffic.intervals import Interval
from edged.training.clips import Clip
from tests.support.emulator import EmulatedCupy, counting_multiply_adds
from tests.support.gpu_work import LAYOUT, VEHICLES, most_work_for_a_frame, work_of_frames
from tests.support.scenes import count_scene, methods, papers, passages_in, road_of, run_pipeline


@pytest.fixture(params=["emulator", "gpu"])
def cuda(request):
    """Emulate without the race check, which only the other tests' small images can afford."""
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


@pytest.mark.parametrize(
    ("light", "method"), [("day", "network"), ("night", "network"), ("day", "edges")]
)
def test_a_frame_is_uploaded_once_and_synchronises_at_most_twice(light, method):
    work = most_work_for_a_frame(light, method)
    assert (work["uploads"], work["waits"], work["allocations"]) == (1, 2, 0)
    assert work["launches"] <= 14
    assert work["bytes down"] < 0.1 * work["bytes up"]


@pytest.mark.parametrize(
    ("light", "method", "launches", "waits"), [("day", "boxes", 20, 1), ("night", "fusion", 31, 3)]
)
def test_the_default_modules_upload_part_of_a_frame_and_fetch_little(
    light, method, launches, waits
):
    frames = list(work_of_frames(light, method, seconds=1.2))
    assert {(work["uploads"], work["allocations"]) for work in frames} == {(1, 0)}
    usual = {key: median(work[key] for work in frames) for key in frames[0]}
    assert usual["launches"] <= launches
    assert usual["waits"] == waits
    assert usual["bytes down"] < 0.05 * usual["bytes up"] < 0.04 * 3 * math.prod(LAYOUT.frame_size)


def test_the_cnn_multiplies_only_where_the_picture_has_changed():
    frames = work_of_frames("day", "boxes", 1.2, edit=counting_multiply_adds)
    products = [work["multiply-adds"] for work in frames]
    assert min(products) < 0.1 * max(products)  # an empty road, and then two vehicles
    assert max(products) > 1e7


PAPERS = [
    *(("day", name) for name in ("taha", "wu", "zhou", papers()["day"])),
    *(("night", name) for name in ("chen", "taha", "zou", papers()["night"])),
]
PIECES = {"day": ("day-freeway-receding", 3.0), "night": ("night-urban", 3.0)}


@pytest.mark.parametrize(("light", "method"), PAPERS, ids=str)
def test_a_papers_method_counts_the_same_in_a_piece_of_a_real_clip(cuda, footage, light, method):
    name, to_s = PIECES[light]
    clip = Clip(footage / name)
    road = clip.road
    with closing(VideoFile(clip.video)) as frames:
        early = takewhile(lambda frame: frame.time_s < to_s, frames)
        piece = [Frame(one.image.copy(), one.time_s) for one in early]
    piece = piece[:: len(piece) // 36]
    expected = run_pipeline(road, piece, lighting=light, **{light: method})
    assert run_pipeline(road, piece, cuda, lighting=light, **{light: method}) == expected
    assert passages_in(expected)


@pytest.mark.parametrize(("light", "method"), [*PAPERS, ("night", "peaks")], ids=str)
def test_a_papers_method_uploads_a_frame_once_and_only_wus_fetches_a_picture(light, method):
    work = most_work_for_a_frame(light, method, seconds=0.6)
    assert (work["uploads"], work["waits"], work["allocations"]) == (1, 2, 0)
    assert work["pictures down"] == (2 if method == "wu" else 0)


def test_a_gpu_that_fails_under_a_vehicle_loses_no_count_and_no_time():
    cupy, scene = EmulatedCupy(find_races=False), Scene(LAYOUT, VEHICLES, 4, "day")
    create = partial(CudaBackend, Device(cupy))
    pipeline, events = Pipeline(road_of(LAYOUT), methods(), create, interval_s=1), []
    for frame in SimulatedCamera(scene):
        cupy.broken = frame.time_s > 1.1
        events += pipeline.process(*frame)
    events += pipeline.finish()
    assert "cudaErrorLaunchFailure" in pipeline.gpu_fault
    assert [passage.lane for passage in passages_in(events)] == ["1", "2"]
    coverages = [one.coverage for one in events if isinstance(one, Interval) and one.lane == "1"]
    assert coverages == pytest.approx([1] * 4, abs=0.01)
