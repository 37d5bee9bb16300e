"""Tables and files that commands write."""

from __future__ import annotations

import io
import json
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TextIO

import click
import cv2

from edged.arrays import Image
from edged.errors import UserError

VIDEO_CODECS = {".mp4": "mp4v", ".mkv": "mp4v", ".mov": "mp4v", ".avi": "MJPG"}
STANDARD_OUTPUT = Path("-")
NOT_TEXT = (".xlsx", ".xlsm", ".xls", ".ods", ".pdf")

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def echo_json(result: object) -> None:
    """Print a command's result as one JSON document. Paths and times become text."""
    click.echo(json.dumps(result, indent=2, default=str, allow_nan=False))


def table(rows: Sequence[Sequence[object]]) -> str:
    """Format rows as text. The first column is left-aligned, and None is shown as a dash."""
    cells = [["-" if cell is None else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    )


def refuse_overwriting(outputs: Sequence[Path | None], inputs: Sequence[Path]) -> None:
    """Raise a `UserError` if an output is also an input, or another output."""
    taken = list(inputs)
    if outputs.count(STANDARD_OUTPUT) > 1:
        raise UserError("only one output can go to standard output (-): name a file for the others")
    for path in filter(None, outputs):
        for other in taken:
            both_exist = path.exists() and other.exists()
            if path.samefile(other) if both_exist else path.resolve() == other.resolve():
                raise UserError(f"writing {path} would overwrite {other}: choose another name")
        taken.append(path)


def check_new_file(path: Path) -> None:
    """Refuse, before the long work starts, an output file that exists or cannot be written."""
    if path.exists():
        raise UserError(f"{path} is there already: choose another name")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise UserError(f"cannot write {path}: check its folder and permissions")


def check_writable(path: Path) -> None:
    """Refuse, before the long work starts, an output file that cannot be written."""
    if path == STANDARD_OUTPUT:
        raise UserError("this output cannot go to standard output: name a file in place of -")
    is_in_folder = path.exists() or path.parent.is_dir()
    if (
        path.is_dir()
        or not is_in_folder
        or not os.access(path if path.exists() else path.parent, os.W_OK)
    ):
        raise UserError(f"cannot write {path}: name a file in a folder that is there and writable")


def keep_earlier(path: Path) -> Path | None:
    """Copy a file that is about to be replaced to a free name in `.old`, and return that."""
    if not (path.is_file() and path.stat().st_size):
        return None
    names = (Path(f"{path}.old{number or ''}") for number in count())
    kept = next(name for name in names if not name.exists())
    try:
        return Path(shutil.copy2(path, kept))
    except OSError as error:
        raise UserError(f"cannot keep the earlier {path}: {error.strerror}") from None


@contextmanager
def text_file(path: Path) -> Iterator[TextIO]:
    """Open a UTF-8 file for writing, and report any failure as a `UserError`. `-` is stdout."""
    if path.suffix.lower() in NOT_TEXT:
        raise UserError(
            f"cannot write {path}: this output is text, and no {path.suffix} file. Give it another "
            "ending; only --report writes a workbook"
        )
    if path == STANDARD_OUTPUT:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        yield sys.stdout
        sys.stdout.flush()
        return
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            yield file
    except BrokenPipeError:  # of another output; click ends quietly on it
        raise
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None


class VideoOutput:
    """A video file that is being written. It takes its size from the first frame."""

    def __init__(self, path: Path, frame_rate: float) -> None:
        if path.suffix.lower() not in VIDEO_CODECS:
            raise UserError(f"cannot write {path}: end its name in {', '.join(VIDEO_CODECS)}")
        self._path = path
        self._frame_rate = round(frame_rate, 2)  # MPEG-4 refuses a finer time base
        self._writer = cv2.VideoWriter()

    def write(self, image: Image) -> None:
        if not self._writer.isOpened():
            codec = cv2.VideoWriter.fourcc(*VIDEO_CODECS[self._path.suffix.lower()])
            name, size = str(self._path.absolute()), image.shape[1::-1]
            if not self._writer.open(name, cv2.CAP_FFMPEG, codec, self._frame_rate, size):
                raise UserError(f"cannot write {self._path}: check its folder and permissions")
        self._writer.write(image)

    def close(self) -> None:
        self._writer.release()
