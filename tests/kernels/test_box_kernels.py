"""The box detector's kernels: CPU against CUDA, and both against plain arithmetic."""

from functools import partial

import cv2
import numpy as np
import pytest

from edged.kernels.box_cnn import CpuBoxCnn
from edged.kernels.box_crop import CropSampling
from edged.kernels.box_foreground import CpuForeground
from edged.kernels.box_layout import ARCHITECTURE, INPUT_UNITS, OUTPUTS
from edged.kernels.box_peaks import MIN_LOG_ODDS, USUAL_PEAKS, CpuPeaks, CudaPeaks
from edged.kernels.box_quantise import EXACT_BELOW, MAX_ACTIVATION, OUTPUT_STEPS, quantise
from edged.kernels.cpu import CpuBackend
from edged.kernels.cuda import CudaBackend
from edged.kernels.device import Device
from edged.kernels.interface import UNIT_GAIN
from edged.kernels.resample import Sampling
from edged.models import store
from edged.sim.layout import Layout
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.traffic import Vehicle
from tests.support.emulator import EmulatedCupy, KernelFaultError

CAMERA = SimulatedCamera(Scene(Layout(), [Vehicle(1, 1, 1.0, 50), Vehicle(2, -1, 1.1, 50)], 2))


def peaks_of_frames(create, tiles, frames):
    """Of a crop on the middle lanes, in which one tile is not needed."""
    ys, xs = (
        (np.arange(32 * count).reshape(-1, 2).T * 1.35 + first).astype(np.int32).copy("C")
        for count, first in zip(tiles, (110, 225), strict=True)
    )
    needed = np.ones(tiles, np.uint8)
    needed[0, -1] = 0
    backend = create(Sampling(np.ones((4, 4, 2), np.float32), (640, 360)))
    stage = backend.box_stage(CropSampling(xs, ys, (640, 360), needed), store.load_boxes())
    results = []
    for number, image in enumerate(frames):
        backend.load(image)
        backend.shift_view(number % 2, -number)
        stage.load(restart=not number)
        results += [stage.find_peaks(UNIT_GAIN + number, not number), stage.gain_histogram()]
        stage.update_background(UNIT_GAIN + number, 100)
    return results


@pytest.mark.parametrize("tiles", [(2, 5), (3, 3)])
def test_cpu_and_cuda_give_the_same_peaks(cupy, tiles):
    frames = [CAMERA.draw(time_s) for time_s in (-3, 1.0, 1.1)]
    expected = peaks_of_frames(CpuBackend, tiles, frames)
    found = peaks_of_frames(partial(CudaBackend, Device(cupy)), tiles, frames)
    assert len(expected[2]) > 0
    for one, other in zip(expected, found, strict=True):
        assert np.array_equal(one, other)


def test_the_emulator_finds_a_missing_barrier_in_the_convolution():
    cupy = EmulatedCupy(
        edit=lambda code: code.replace("__syncthreads();", "") if "patch" in code else code
    )
    with pytest.raises(KernelFaultError, match="convolve_tiles"):
        peaks_of_frames(partial(CudaBackend, Device(cupy)), (2, 2), [CAMERA.draw(1.0)])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("shape", "least"), [((8, 12), 4), ((28, 40), USUAL_PEAKS + 1)])
def test_peaks_agree_on_plateaus_and_borders(cupy, seed, shape, least):
    output = np.random.default_rng(seed).integers(-3, 2, (*shape, len(OUTPUTS))) * 100
    output = output.astype(np.float32)
    device = Device(cupy)
    peaks = CudaPeaks(device, device.upload(output))
    found = peaks.read(*device.fetch(peaks.launch()))
    assert np.array_equal(found, CpuPeaks(shape).run(output))
    assert len(found) >= least
    assert found[:, 1].min() >= MIN_LOG_ODDS


def test_no_sum_of_the_shipped_model_can_be_rounded():
    for layer in quantise(store.load_boxes()):
        for weights in layer.weights.reshape(-1, layer.spec.outputs).T.astype(float):
            integers = np.ldexp(weights, 40).astype(np.int64)
            step = np.gcd.reduce(integers)
            assert np.abs(integers // (step & -step)).sum() * MAX_ACTIVATION <= EXACT_BELOW


def float_inference(layers, planes):
    maps = [planes]
    for spec, (weights, biases) in zip(ARCHITECTURE, layers, strict=True):
        source = maps[spec.source]
        padded = np.pad(source, [(spec.padding,) * 2] * 2 + [(0, 0)])
        sums = biases + sum(
            padded[y * spec.dilation :, x * spec.dilation :][
                : len(source) : spec.stride, : source.shape[1] : spec.stride
            ]
            @ weights[y, x]
            for y, x in np.ndindex(spec.side, spec.side)
        )
        if spec.adds is not None:
            times = len(sums) // len(maps[spec.adds])
            sums += maps[spec.adds].repeat(times, 0).repeat(times, 1)
        maps.append(sums if spec is ARCHITECTURE[-1] else np.maximum(sums, 0))
    return maps[-1]


def crop_at(time_s):
    return cv2.resize(CAMERA.draw(time_s)[60:300, 140:500], (144, 96), interpolation=cv2.INTER_AREA)


def test_integer_inference_is_close_to_the_trained_model():
    layers, foreground = store.load_boxes(), CpuForeground(np.ones((6, 9), np.uint8))
    foreground.run(crop_at(1.0), crop_at(-9), UNIT_GAIN, everything=True)
    cnn = CpuBoxCnn(quantise(layers), foreground.planes, (96, 144))
    cnn.run(foreground.active)
    expected = float_inference(layers, foreground.planes[:-1].reshape(96, 144, 4) * INPUT_UNITS)
    vehicles = expected[..., 0] > -2
    assert vehicles.sum() > 5
    assert np.abs(cnn.output / OUTPUT_STEPS - expected)[vehicles].mean() < 0.03


def test_bare_road_is_skipped_and_a_faint_vehicle_is_not():
    foreground, road = CpuForeground(np.ones((6, 9), np.uint8)), crop_at(-9)
    foreground.run(road, road, UNIT_GAIN, everything=True)
    assert foreground.active.all()
    foreground.run(crop_at(-8), road, UNIT_GAIN, everything=False)
    assert not foreground.active.any()
    faint = road.copy()
    faint[36:44, 68:76] += 6
    foreground.run(faint, road, UNIT_GAIN, everything=False)
    assert foreground.active[2, 4]
    assert foreground.active.sum() <= 9
