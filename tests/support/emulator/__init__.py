"""A stand-in for the `cupy` module that runs the real CUDA source on the CPU.

It shows results, races and stray accesses. It cannot show memory ordering, warps, the real launch
path or speed.
"""

import ctypes
import hashlib
import re
import subprocess
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np

from edged.kernels.device import SIGNATURE

HERE = Path(__file__).parent
MAX_ARGUMENTS = 32
COMPILE = ["g++", "-std=c++17", "-O2", "-fPIC", "-ffp-contract=off", "-Wall", "-Werror"]
RACE_CHECK = [
    "-fsanitize=thread",
    "--param=tsan-distinguish-volatile=1",
    "--param=tsan-instrument-func-entry-exit=0",
]
# The middle of `sum += weights[k] * value`. The heavy loops are made of such statements.
MULTIPLY_ADD = re.compile(r" \+= ((?:\(long long\))?\w+(?:\[[^]]*\])?) \* ")
_builds = tempfile.TemporaryDirectory(prefix="edged-emulator-")


class KernelFaultError(BaseException):
    """Not an Exception, so that no fallback to the CPU can hide it."""


def counting_multiply_adds(code):
    """An `edit` that makes the kernels count their multiply-adds in `traffic`, and slows them."""
    return MULTIPLY_ADD.sub(r" += (++emu_multiply_adds, \1) * ", code)


@cache
def _runtime():
    target = Path(_builds.name, "runtime.o")
    subprocess.run([*COMPILE, "-c", HERE / "runtime.cpp", "-o", target], check=True)
    return target


@cache
def _library(code, find_races):
    stem = Path(_builds.name, hashlib.sha256(f"{find_races}{code}".encode()).hexdigest())
    source, built, library = (stem.with_suffix(suffix) for suffix in (".cpp", ".o", ".so"))
    entries = "".join(f"EMU_ENTRY({name})\n" for name, _ in SIGNATURE.findall(code))
    source.write_text(f"{code}\n{entries}")
    flags = [*(RACE_CHECK if find_races else []), "-include", HERE / "cuda.h"]
    subprocess.run([*COMPILE, *flags, "-c", source, "-o", built], check=True)
    # Linked without libtsan: runtime.cpp supplies the hooks.
    link = ["g++", "-shared", "-Wl,-Bsymbolic", built, _runtime(), "-o", library]
    subprocess.run(link, check=True)
    loaded = ctypes.CDLL(str(library))
    loaded.emu_launch.restype = ctypes.c_char_p
    return loaded


class DeviceArray:
    """Like CuPy's, it keeps its contents from NumPy until asked with `get`."""

    def __init__(self, memory, cupy):
        self.memory = memory
        self._cupy = cupy
        self.shape, self.dtype, self.size = memory.shape, memory.dtype, memory.size
        self.flags, self.nbytes = memory.flags, memory.nbytes

    def __array__(self, *_, **__):
        raise TypeError("implicit conversion to a NumPy array is not allowed")

    def __getitem__(self, index):
        return DeviceArray(self.memory[index], self._cupy)

    def fill(self, value):
        self._cupy.count("launches")
        self.memory.fill(value)

    def set(self, array, stream=None):
        assert (array.shape, array.dtype) == (self.shape, self.dtype)
        self._cupy.count("uploads", "waits" if stream is None else "")
        self._cupy.traffic["bytes up"] += array.nbytes
        self.memory[...] = array

    def get(self, stream=None, out=None, blocking=True):
        self._cupy.count("downloads", "waits" if blocking else "")
        self._cupy.traffic["bytes down"] += self.nbytes
        self._cupy.traffic["pictures down"] += self.shape[:2] in self._cupy.picture_shapes
        if blocking:
            return self.memory.copy()
        assert (out.shape, out.dtype) == (self.shape, self.dtype)
        assert any(np.shares_memory(out, block) for block in self._cupy.pinned), "not pinned"
        self._cupy.arriving.append((out, self.memory.copy()))
        return out


class EmulatedCupy:
    """Also its `cuda` module and its one stream. A copy that does not block arrives at the wait."""

    def __init__(self, *, find_races=True, edit=lambda code: code):
        """`edit` changes each source before it is built, to plant a bug."""
        self.traffic = Counter()
        self.launched = set()  # the names of the kernels
        self.picture_shapes = []  # the (rows, columns) of what counts as a picture
        self.pinned, self.arriving = [], []
        self.broken = False  # as a GPU that has fallen off its bus
        self.cuda = self
        self._find_races = find_races
        self._edit = edit

    def count(self, *events):
        if self.broken:
            raise RuntimeError("cudaErrorLaunchFailure: unspecified launch failure")
        self.traffic.update(filter(None, events))

    def zeros(self, shape, dtype):
        self.count("allocations")
        return DeviceArray(np.zeros(shape, dtype), self)

    def asarray(self, array):
        copy = self.zeros(array.shape, array.dtype)
        copy.set(array)
        return copy

    def alloc_pinned_memory(self, size):
        self.count("allocations")
        self.pinned.append(np.zeros(size + 512, np.uint8))  # CuPy's pool rounds up too
        return self.pinned[-1]

    def get_current_stream(self):
        return self

    def synchronize(self):
        self.count("waits")
        while self.arriving:
            np.copyto(*self.arriving.pop(0))

    def RawModule(self, code, *, options):  # noqa: N802
        return _Module(_library(self._edit(code), self._find_races), self)


class _Module:
    def __init__(self, library, cupy):
        self._library = library
        self._cupy = cupy

    def get_function(self, name):
        return lambda grid, block, arguments: self._launch(name, grid[0], block[0], arguments)

    def _launch(self, name, blocks, threads, arguments):
        assert blocks > 0, "CUDA refuses an empty grid"
        self._cupy.count("launches")
        self._cupy.launched.add(name)
        table = np.zeros(2 * MAX_ARGUMENTS, np.uint64)
        table[:MAX_ARGUMENTS] = table.ctypes.data + 8 * np.arange(MAX_ARGUMENTS, len(table))
        arrays = []
        for slot, argument in enumerate(arguments, start=MAX_ARGUMENTS):
            if isinstance(argument, DeviceArray):
                arrays.append(argument.memory)
                table[slot] = argument.memory.ctypes.data
            else:
                assert isinstance(argument, np.int32 | np.float32), "CuPy would pass 64 bits"
                table[slot] = argument.view(np.uint32)
        fault = self._library.emu_launch(
            getattr(self._library, f"emu_{name}"),
            ctypes.c_void_p(table.ctypes.data),
            blocks,
            threads,
            len(arrays),
            (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays)),
            (ctypes.c_size_t * len(arrays))(*(array.nbytes for array in arrays)),
        )
        counter = ctypes.c_longlong.in_dll(self._library, "emu_multiply_adds")
        self._cupy.traffic["multiply-adds"] += counter.value
        counter.value = 0
        if fault:
            raise KernelFaultError(f"{name}: {fault.decode()}")
