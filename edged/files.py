"""Reading the files that users give us: within a limit, and as people save them."""

from __future__ import annotations

import codecs
from pathlib import Path

from edged.errors import UserError

ENCODING_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# What a word processor or a web page puts in place of the plain characters.
LOOK_ALIKES = str.maketrans({"\u00a0": " ", "\u2212": "-", "\ufeff": None, "\u200b": None})


def read_bytes(path: Path, kind: str, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise UserError(f"cannot read the {kind} {path}: {error.strerror}") from None
    if len(raw) > most_bytes:
        raise UserError(f"{path} is too large for a {kind}: the limit is {most_bytes // 1024} KiB")
    return raw


def read_text(path: Path, kind: str, most_bytes: int) -> str:
    raw = read_bytes(path, kind, most_bytes)
    encoding = next((name for mark, name in ENCODING_MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    # Keys, ids and numbers are ASCII, so a legacy code page can only touch comments and paths.
    return raw.decode(encoding or "utf-8", errors="replace").translate(LOOK_ALIKES)
