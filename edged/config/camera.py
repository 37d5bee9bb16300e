"""The `camera` section of a site file."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from edged.config.section import FrameSize, Section, Text


def _check_source(source: str) -> str:
    if "://" in source and not re.fullmatch(r"csi://\d|rtsps?://\S+", source):
        raise ValueError("give /dev/..., csi://0, rtsp://... with no spaces, or a video file")
    return source


class CameraConfig(Section):
    source: Annotated[Text, AfterValidator(_check_source)] = Field(repr=False)
    """`csi://0`, a USB camera (best as `/dev/v4l/by-id/...`), `rtsp://...` or a video file."""
    loop: bool = False
    """Whether a file starts again at its end."""
    size: FrameSize | None = None
    """For CSI and USB. Default: `road.frame_size`, or 1280x720."""
    frame_rate: float | None = Field(default=None, ge=1, le=240)
    """For CSI and USB. Default: 30 for CSI, and a USB camera's own."""
    exposure_ms: float | None = Field(default=None, ge=0.02, le=1000)
    """For CSI and USB. Default: automatic."""

    @property
    def kind(self) -> Literal["csi", "rtsp", "usb", "file"]:
        if "://" in self.source:
            return "csi" if self.source.startswith("csi") else "rtsp"
        path = Path(self.source)
        is_device = path.is_char_device() or (path.is_relative_to("/dev") and not path.is_file())
        return "usb" if is_device else "file"

    @property
    def name(self) -> str:
        """The source, safe to show: a URL's user, path and query can all hold a password."""
        if self.kind != "rtsp":
            return self.source
        scheme, _, rest = self.source.partition("://")
        hosts = re.split(r"[/?#]", rest.rpartition("@")[2])
        is_plain = rest.count("@") <= 1 and not re.search(r"[/?#].*@", rest)
        return f"{scheme}://{hosts[0] if is_plain else '...'}/..."
