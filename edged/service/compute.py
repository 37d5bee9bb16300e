"""The back end that a site file asks for."""

from __future__ import annotations

from edged.config.model import ComputeConfig
from edged.errors import UserError
from edged.kernels.selection import Choice, GpuUnavailableError, choose_backend


def open_backend(config: ComputeConfig) -> Choice:
    try:
        return choose_backend(config.backend)
    except GpuUnavailableError as error:
        raise UserError(f"compute.backend is cuda, but {error}; use auto or cpu") from None
