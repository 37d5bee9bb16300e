"""`edged lighting`"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import click
import cv2
import numpy as np

from edged.capture.source import silence_decoders
from edged.cli.options import PATH
from edged.config import limits
from edged.errors import UserError
from edged.files import read_bytes
from edged.kernels.hsv import CpuHistograms
from edged.kernels.interface import Bytes
from edged.vision.lighting import hsv_rule, measure, mode_for, nightness


@click.command()
@click.argument("pictures", metavar="PICTURE...", nargs=-1, required=True, type=PATH)
@click.option("--bare", is_flag=True, help="Decide by the paper's HSV rule alone.")
def lighting(pictures: Sequence[Path], bare: bool) -> None:
    """Say whether each picture is day or night, and by what measures."""
    faults = []
    for path in pictures:
        try:
            image = _read_picture(path)
        except UserError as error:
            faults.append(str(error))
            continue
        measures = measure(*CpuHistograms((image.shape[1], image.shape[0])).run(image))
        figures = {"nightness": nightness(measures), "hsv_rule": hsv_rule(measures)}
        mode = mode_for(figures["hsv_rule" if bare else "nightness"])
        shown = (f"{name}={value:.2f}" for name, value in (figures | measures._asdict()).items())
        click.echo(" ".join([str(path), mode, *shown]))
    if faults:
        raise UserError("\n".join(faults))


def _read_picture(path: Path) -> Bytes:
    raw = read_bytes(path, "picture", limits.PICTURE_BYTES)
    silence_decoders()
    try:
        image = cv2.imdecode(np.frombuffer(raw, np.uint8), cv2.IMREAD_COLOR)
    except cv2.error:  # empty, or past OpenCV's own limit on pixels
        image = None
    if image is None:
        raise UserError(f"{path} is not a picture that can be decoded")
    if max(image.shape) > limits.FRAME_SIDE_PX:
        raise UserError(f"{path} is too large: the limit is {limits.FRAME_SIDE_PX} pixels a side")
    return np.asarray(image, np.uint8)
