"""The CUDA source, through its host code, gives exactly what NumPy and OpenCV give."""

import cv2
import numpy as np
import pytest

from edged.kernels import background, regions, resample
from edged.kernels.cpu import CpuBackend
from edged.kernels.cuda import CudaBackend
from edged.kernels.device import Device
from edged.kernels.interface import UNIT_GAIN, LampScale, PairRule, PeakRule
from edged.kernels.network import FULL_INFERENCE_PERIOD, MAX_TAPS
from edged.kernels.pairs import MAX_LAMPS, CudaPairs, score_pairs
from edged.kernels.resample import Sampling
from edged.kernels.selection import random_network
from edged.models.store import load_network

PEAKS = PeakRule(floor=12, percent=60, columns=4, rows=2)
EVERY_CELL = PeakRule(floor=0, percent=0, columns=0, rows=0)
PAIRS = PairRule(closest=0.2, usual=0.4, widest=0.7, row_gap=0.15)
FRAME_SIZE = (97, 71)
SHAPES = [(2, 33), (7, 5), (37, 53), (32, 64)]


def sampling(shape):
    """Return a skewed sampling that reaches past the frame on each side."""
    rows, columns = np.mgrid[-0.05 : 1.05 : shape[0] * 1j, -0.05 : 1.05 : shape[1] * 1j]
    points = np.dstack([columns + 0.1 * rows, rows * 0.8 + 0.2 * columns]) * FRAME_SIZE
    return Sampling(points.astype(np.float32), FRAME_SIZE)


def frames():
    rng = np.random.default_rng(1)
    shape = (*FRAME_SIZE[::-1], 3)
    yield np.full(shape, 130, np.uint8)
    for _ in range(2):
        patches = rng.integers(0, 256, (10, 14, 3), np.uint8)
        patches[rng.random((10, 14)) < 0.7] = 130
        yield cv2.resize(patches, FRAME_SIZE)
    yield rng.integers(0, 256, shape, np.uint8)
    yield np.zeros(shape, np.uint8)
    yield np.full(shape, 255, np.uint8)


@pytest.mark.parametrize("shape", SHAPES)
def test_back_ends_agree_on_odd_sizes_and_on_empty_and_full_frames(cupy, shape):
    backends = CpuBackend(sampling(shape)), CudaBackend(Device(cupy), sampling(shape))
    edges = spots = 0
    for frame, gain in zip(frames(), [128, 128, 140, 90, 128, 250], strict=True):
        results = []
        for backend in backends:
            backend.load(frame)
            found = [*backend.segment_day(gain, PEAKS), backend.find_spots(gain, PEAKS)]
            found += [*backend.find_pairs(gain, PEAKS, LampScale(32, 100), PAIRS)]
            results.append([*found, *backend.hsv_histograms(), backend.gain_histogram()])
            backend.update_background(gain, 100)
        for expected, found in zip(*results, strict=True):
            np.testing.assert_array_equal(found, expected, strict=True)
        edges, spots = edges + len(results[0][0]), spots + len(results[0][2])
    assert shape[0] < 30 or (edges > 5 and spots > 5), "the frames must give something to compare"


@pytest.mark.parametrize("shape", SHAPES)
def test_resampling(cupy, shape):
    device, frame = Device(cupy), list(frames())[3]
    cpu, gpu = (
        resample.CpuResampler(sampling(shape)),
        resample.CudaResampler(device, sampling(shape)),
    )
    cpu.run(frame)
    gpu.run(device.upload(frame))
    np.testing.assert_array_equal(gpu.view.get(), cpu.view)
    assert not cpu.view[sampling(shape).valid == 0].any()


@pytest.mark.parametrize("shape", [(4, 5), (23, 30), (16, 24)])
def test_the_shipped_cnn(cupy, shape):
    layers, leans = load_network(), np.random.default_rng(5).normal(0, 1, (*shape, 2)).astype("f4")
    backends = CpuBackend(sampling(shape)), CudaBackend(Device(cupy), sampling(shape))
    for backend in backends:
        backend.load_network(layers, leans)
    for frame, gain in zip(list(frames())[2:], [128, 90, 128, 250], strict=True):
        for backend in backends:
            backend.load(frame)
        expected, found = (backend.run_network(gain) for backend in backends)
        np.testing.assert_array_equal(found, expected, strict=True)
        np.testing.assert_array_equal(backends[1].view(), backends[0].view())
        np.testing.assert_array_equal(backends[1].background(), backends[0].background())
        assert expected.shape == (shape[0] // 4, shape[1] // 4, 7)
        assert expected.any()


def test_only_cells_near_a_change_are_recomputed(cupy):
    shape, frame = (51, 66), list(frames())[1]
    leans = np.zeros((*shape, 2), np.float32)
    changed, fainter = frame.copy(), cv2.add(frame, (2, 2, 2, 0))
    changed[20:30, 10:20] = 255 - changed[20:30, 10:20] // 4
    outputs, layers = [], random_network(np.random.default_rng(0))
    for backend in CpuBackend(sampling(shape)), CudaBackend(Device(cupy), sampling(shape)):
        backend.load_network(layers, leans)
        for picture in (frame, fainter, changed, *[fainter] * (FULL_INFERENCE_PERIOD - 2)):
            backend.load(picture)
            outputs.append(backend.run_network(UNIT_GAIN).copy())
    on_cpu, on_gpu = np.split(np.array(outputs), 2)
    np.testing.assert_array_equal(on_gpu, on_cpu)
    moved = (np.diff(on_cpu, axis=0) != 0).any(axis=3).mean(axis=(1, 2))
    assert moved[0] == 0 < moved[1] < 0.4 < moved[-1]
    assert not moved[3:-1].any()


def test_no_sum_in_the_cnn_can_be_rounded():
    assert max(np.prod(layer.weights.shape[:3]) for layer in load_network()) <= MAX_TAPS


def test_the_background_over_a_long_run(cupy):
    rng, device, valid = np.random.default_rng(2), Device(cupy), np.ones((9, 13), np.uint8)
    colours = rng.integers(10, 240, (3, *valid.shape, 3))
    cpu, gpu = (
        background.CpuBackground(valid),
        background.CudaBackground(device, device.upload(valid)),
    )
    for step in range(300):
        pick = rng.choice(3, valid.shape, p=[0.8, 0.1, 0.1] if step < 120 else [0.1, 0.8, 0.1])
        view = (np.choose(pick[..., None], colours) + rng.integers(-4, 5, 3)).astype(np.uint8)
        gain = {50: 135, 51: 121}.get(step, UNIT_GAIN)
        for model, seen in ((cpu, view), (gpu, device.upload(view))):
            model.update(seen, gain, 499) if step else model.start(seen)
        np.testing.assert_array_equal(gpu.image.get(), cpu.image)
    assert np.median(np.abs(cpu.image - colours[1])) < 4, "it must have learned the new road"


def masks():
    rng = np.random.default_rng(3)
    dots, snake = np.zeros((2, 41, 45), bool)
    dots[::2, ::2] = True
    snake[::2], snake[1::4, -1], snake[3::4, 0] = True, True, True
    yield from (dots, snake, np.zeros((5, 7), bool), np.ones((33, 47), bool), np.ones((1, 1), bool))
    yield from (rng.random((39, 43)) < share for share in (0.3, 0.42, 0.6))


@pytest.mark.parametrize("mask", list(masks()))
def test_labelling(cupy, mask):
    response = mask * np.random.default_rng(4).integers(1, 256, mask.shape, np.uint8)
    device = Device(cupy)
    found = regions.CudaRegions(device, mask.shape).run(device.upload(response), EVERY_CELL)
    np.testing.assert_array_equal(found, regions.find_regions(response, EVERY_CELL))
    stats = cv2.connectedComponentsWithStats(mask.view(np.uint8))[2][1:]
    assert sorted(found["area"]) == sorted(stats[:, cv2.CC_STAT_AREA])


def test_region_statistics():
    response = np.zeros((6, 8), np.uint8)
    response[2, 3:5], response[3, 5] = (10, 20), 30
    (region,) = regions.find_regions(response, EVERY_CELL).tolist()
    assert region == (19, 3, 3, 2, 5, 3, 60, 30 + 80 + 150, 60 + 90, 30, 1)


def test_in_rain_both_back_ends_keep_the_same_strongest_spots(cupy):
    shape, rng = (72, 112), np.random.default_rng(6)
    straight = Sampling(np.dstack(np.indices(shape, np.float32)[::-1]), shape[::-1])
    sparks = np.zeros((*shape, 3), np.uint8)
    sparks[::4, ::4] = rng.choice([160, 200, 250], (18, 28, 1))  # so that many tie
    backends, results = (CpuBackend(straight), CudaBackend(Device(cupy), straight)), []
    for backend in backends:
        backend.load(np.zeros_like(sparks))
        backend.load(cv2.dilate(sparks, np.ones((2, 2), np.uint8)))
        results.append(
            backend.find_pairs(UNIT_GAIN, PeakRule(12, 100, 1, 1), LampScale(32, 100), PAIRS)
        )
    for expected, found in zip(*results, strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)
    spots, scores = results[0]
    assert len(spots) == MAX_LAMPS
    assert scores.any()
    assert (np.diff(spots["peak"]) <= 0).all()


@pytest.mark.parametrize("count", [0, 1, 2, 17, MAX_LAMPS])
def test_pair_scores(cupy, count):
    lamps = np.random.default_rng(count).random((count, 3), np.float32)
    expected = score_pairs(lamps, PAIRS)
    np.testing.assert_array_equal(CudaPairs(Device(cupy)).run(lamps, PAIRS), expected, strict=True)
    assert count < 17 or expected.any()


@pytest.mark.parametrize("shift", [-99, -7, 0, 5, 99])
def test_the_rows_that_are_uploaded_follow_the_shift(cupy, shift):
    rng = np.random.default_rng(7)
    band = Sampling(np.dstack(np.indices((9, 20), np.float32)[::-1]) + 20.5, (48, 64))
    backends = CpuBackend(band), CudaBackend(Device(cupy), band)
    for frame in rng.integers(0, 256, (2, 64, 48, 3), np.uint8):
        for backend in backends:
            backend.load(frame)
            backend.shift_view(0, shift)
        np.testing.assert_array_equal(backends[1].view(), backends[0].view())
