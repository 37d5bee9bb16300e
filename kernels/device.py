"""The one way to CuPy: compile a source, allocate, and launch with checked arguments."""

from __future__ import annotations

import re
from importlib import resources
from typing import Any

import numpy as np

DeviceArray = Any  # CuPy ships no type stubs

THREADS_PER_BLOCK = 256
COMPILE_OPTIONS = ("--std=c++14", "--fmad=false")  # no fused multiply-add: floats match the CPU's
C_TYPES = {"unsigned char": np.uint8, "short": np.int16, "int": np.int32, "float": np.float32}
SIGNATURE = re.compile(r'extern "C" __global__ void (\w+)\(([^)]*)\)')
PARAMETER = re.compile(r"\s*(?:const )?([a-z ]+?)(\*?) (\w+)\s*")


def read_source(name: str) -> str:
    return resources.files(__package__).joinpath(f"{name}.cu").read_text()


class Kernel:
    """CuPy passes any arguments to any kernel, so they are held to the source's signature here."""

    def __init__(self, name: str, function: Any, parameters: str) -> None:
        self._name = name
        self._function = function
        self._parameters = [
            (np.dtype(C_TYPES[match[1]]), bool(match[2]), match[3])
            for match in map(PARAMETER.fullmatch, parameters.split(","))
            if match
        ]

    def __call__(self, threads: int, *arguments: Any) -> None:
        if len(arguments) != len(self._parameters):
            raise TypeError(f"{self._name} takes {len(self._parameters)} arguments")
        checked = []
        for value, (dtype, is_array, name) in zip(arguments, self._parameters, strict=True):
            if not is_array:
                fits = np.can_cast(np.asarray(value).dtype, dtype, "same_kind")
            else:
                fits = hasattr(value, "set") and value.dtype == dtype and value.flags.c_contiguous
            if not fits:
                kind = "a contiguous device array" if is_array else "a scalar"
                raise TypeError(f"{self._name}: {name} must be {kind} of {dtype}")
            checked.append(value if is_array else dtype.type(value))
        self._function((-(-threads // THREADS_PER_BLOCK),), (THREADS_PER_BLOCK,), tuple(checked))


class Device:
    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy

    def compile(self, name: str) -> dict[str, Kernel]:
        source = read_source(name)
        module = self._cupy.RawModule(code=source, options=COMPILE_OPTIONS)
        return {
            kernel: Kernel(kernel, module.get_function(kernel), parameters)
            for kernel, parameters in SIGNATURE.findall(source)
        }

    def zeros(self, shape: int | tuple[int, ...], dtype: type) -> DeviceArray:
        return self._cupy.zeros(shape, dtype)

    def upload(self, array: np.ndarray[Any, Any]) -> DeviceArray:
        return self._cupy.asarray(np.ascontiguousarray(array))
