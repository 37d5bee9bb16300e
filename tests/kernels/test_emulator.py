"""The emulator must find the bugs that it is there to find."""

from functools import partial

import numpy as np
import pytest

from edged.kernels.cuda import CudaBackend
from edged.kernels.device import Device
from edged.kernels.interface import PeakRule
from edged.kernels.regions import CudaRegions, find_regions
from edged.kernels.selection import self_test
from tests.support.emulator import EmulatedCupy, KernelFaultError

BUGS = {
    "no barrier after clearing": ("= 0;\n    __syncthreads();", "= 0;", "race on shared"),
    "no barrier before the sum": ("    }\n    __syncthreads();", "    }", "race on shared"),
    "no atomic in a block": ("atomicAdd(&counts[512 + value], 1)", "++counts[512 + value]", "race"),
    "no atomic between blocks": (
        "atomicAdd(&histograms[bin], counts[bin])",
        "histograms[bin] += counts[bin]",
        "race on global",
    ),
    "no atomic in statistics": ("atomicAdd(&region[AREA], 1)", "++region[AREA]", "race on global"),
    "a barrier for some": (
        "    }\n    __syncthreads();",
        "    }\n    if (threadIdx.x < 9) return;\n    __syncthreads();",
        "not every thread",
    ),
    "a thread past the end": ("if (level < levels)", "if (level <= levels)", "out of bounds"),
}


def planted(right, wrong):
    cupy = EmulatedCupy(edit=lambda code: code.replace(right, wrong))
    return partial(CudaBackend, Device(cupy))


@pytest.mark.parametrize(("right", "wrong", "fault"), BUGS.values(), ids=BUGS)
def test_a_planted_bug_is_a_fault(right, wrong, fault):
    with pytest.raises(KernelFaultError, match=fault):
        self_test(planted(right, wrong))


def test_a_union_that_ignores_other_threads_gives_wrong_regions():
    response = (np.random.default_rng(0).random((40, 40)) < 0.5).astype(np.uint8)
    rule = PeakRule(0, 0, 0, 0)

    def count(wrong):
        device = Device(EmulatedCupy(edit=lambda code: code.replace("previous == high", wrong)))
        return len(CudaRegions(device, response.shape).run(device.upload(response), rule))

    assert count("previous >= 0") > count("previous == high") == len(find_regions(response, rule))


def test_with_no_bug_planted_it_passes():
    assert self_test(planted("", "")) is None
