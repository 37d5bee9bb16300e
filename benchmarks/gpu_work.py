"""What each frame asks of a GPU, counted in the emulator, and each kernel's registers.

    python -m benchmarks.gpu_work

It needs g++ and the `test` extra, and no GPU. It gives no timing.
"""

import re
from statistics import mean

from benchmarks.scoring import print_head, print_row
from edged.kernels.device import COMPILE_OPTIONS
from edged.vision.methods import DAY_METHODS, NIGHT_METHODS
from tests.support.emulator import counting_multiply_adds
from tests.support.gpu_work import work_of_frames
from tests.support.nvrtc import compile_cubin
from tests.support.paths import ROOT
from tests.support.scenes import papers

METHODS = [*(("day", one) for one in DAY_METHODS), *(("night", one) for one in NIGHT_METHODS)]
METHODS += [(light, papers()[light]) for light in ("day", "night")]
SECONDS = 4.2  # so that the checks that come every two seconds have their share
# Each column's title, what it counts, and in what unit.
COLUMNS = {
    "launches": ("launches", 1),
    "waits": ("waits", 1),
    "kB up": ("bytes up", 1e3),
    "kB down": ("bytes down", 1e3),
    "million multiply-adds": ("multiply-adds", 1e6),
}
REPORT = re.compile(r"entry function '(\w+)'.*?(\d+) bytes spill stores.*?Used (\d+) reg", re.S)


def mean_and_most(frames, key, unit):
    values = [work[key] / unit for work in frames]
    return f"{mean(values):.1f} / {round(max(values), 1):g}"


def main():
    print_head("method", *COLUMNS)
    for light, method in METHODS:
        frames = list(work_of_frames(light, method, SECONDS, edit=counting_multiply_adds))
        name = method if isinstance(method, str) else "papers.yaml"
        print_row(f"{name} by {light}", *(mean_and_most(frames, *one) for one in COLUMNS.values()))

    kernels = []
    options = [*COMPILE_OPTIONS, "--gpu-architecture=sm_87", "--ptxas-options=-v"]
    for path in sorted((ROOT / "kernels").glob("*.cu")):
        kernels += REPORT.findall(compile_cubin(path.read_text(), options)[1])
    spilt, registers = (max(int(kernel[column]) for kernel in kernels) for column in (1, 2))
    print(f"\n{len(kernels)} kernels for sm_87: at most {registers} registers, {spilt} bytes spilt")


if __name__ == "__main__":
    main()
