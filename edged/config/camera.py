"""The `camera` section of a site file."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from edged.config.camera_url import CameraUrl, parse_camera_url
from edged.config.section import FrameSize, Section, Text
from edged.errors import UserError
from edged.files import read_secret

CameraKind = Literal["csi", "rtsp", "http", "usb", "file"]
# Taken for a file's name, such a source would be shown in full, with its password.
MISTYPED_URL = re.compile(r"(?i)(rtsps?|https?)[:;]?[/\\]+[^/]*:.*@|[^/]*:.*@\d+(\.\d+){3}\b")


def _check_source(source: str) -> str:
    is_url = "://" in source or MISTYPED_URL.match(source)
    if is_url and not re.fullmatch(r"csi://\d|(rtsps?|https?)://\S+", source):
        raise ValueError(
            "give /dev/..., csi://0, rtsp://... or http://... with no spaces, or a video file"
        )
    return source


def _check_rotation(degrees: int) -> int:
    if degrees not in (0, 90, 180, 270):
        raise ValueError("give 0, 90, 180 or 270: the degrees to turn the picture clockwise")
    return degrees


def _check_fingerprint(text: str) -> str:
    """Accepts it as OpenSSL, a browser or edged itself prints it."""
    digits = re.sub(r"^sha-?256( fingerprint)?[=:]|[:\s]", "", text.lower())
    if not re.fullmatch(r"[0-9a-f]{64}", digits):
        raise ValueError("give the certificate's SHA-256 fingerprint: 64 hexadecimal digits")
    return digits


class CameraConfig(Section):
    """Where the frames come from, and how a camera is set up."""

    source: Annotated[Text, AfterValidator(_check_source)] = Field(repr=False)
    """Where the frames come from: `csi://0`, `/dev/v4l/by-id/...`, `rtsp://`, `rtsps://`, MJPEG at
    `http://`, or a video file."""
    rotation: Annotated[int, AfterValidator(_check_rotation)] | None = None
    """The degrees by which each frame is first turned clockwise: 90, 180 or 270. `analyze` takes it
    with no `source`."""
    loop: bool = False
    """Whether a file starts again at its end."""
    size: FrameSize | None = None
    """The width and height to ask of a CSI or USB camera. Default: `road.frame_size`, or
    1280x720."""
    frame_rate: float | None = Field(default=None, ge=1, le=240)
    """The frames a second to ask of a CSI or USB camera, or the rate of a raw stream that the
    daemon plays. Default: 30, or a USB camera's own."""
    field_of_view: Literal["full", "by_size"] | None = None
    """Whether a CSI camera shows [its whole sensor](cameras.md#field-of-view), or what the size
    selects. Default: `by_size`."""
    max_exposure_ms: float | None = Field(default=None, ge=0.1, le=1000)
    """A [cap on the automatic exposure](cameras.md#exposure) of a CSI or USB camera. Default:
    none."""
    exposure_ms: float | None = Field(default=None, ge=0.02, le=1000)
    """A fixed exposure for a CSI or USB camera, by day too. It overrides the cap. Default:
    automatic."""
    username: Text | None = Field(default=None, repr=False)
    """The user name for a network camera, in place of the one in `source`."""
    username_file: Text | None = None
    """A file that holds the user name."""
    password_file: Text | None = None
    """A file that holds the password, in place of the one in `source`."""
    fingerprint: Annotated[Text, AfterValidator(_check_fingerprint)] | None = None
    """The SHA-256 of the one [certificate to trust](cameras.md#certificates)."""
    ca_file: Text | None = None
    """The authority that signed the camera's certificate, in PEM. Default: the system's."""

    @model_validator(mode="wrap")
    @classmethod
    def _allow_rotation_alone(
        cls, keys: Any, validate: Callable[[Any], CameraConfig]
    ) -> CameraConfig:
        """A section that only turns the frames of `analyze` has an empty `source`."""
        if isinstance(keys, dict) and keys.get("rotation") is not None and not keys.get("source"):
            return validate(keys | {"source": "none"}).model_copy(update={"source": ""})
        return validate(keys)

    @model_validator(mode="after")
    def _check_network_keys(self) -> CameraConfig:
        if self.fingerprint and self.ca_file:
            raise ValueError("give either fingerprint or ca_file")
        is_encrypted = self.source.startswith(("rtsps://", "https://"))
        if (self.fingerprint or self.ca_file) and not is_encrypted:
            raise ValueError("fingerprint and ca_file need a source with rtsps:// or https://")
        if self.username and self.username_file:
            raise ValueError("give either username or username_file")
        if (self.username or self.username_file or self.password_file) and not self.is_network:
            raise ValueError("a user name and a password need a source with rtsp:// or http://")
        return self

    @property
    def kind(self) -> CameraKind:
        kinds: tuple[CameraKind, ...] = ("csi", "rtsp", "http")
        for kind in kinds:
            if "://" in self.source and self.source.startswith(kind):
                return kind
        path = Path(self.source)
        is_device = path.is_char_device() or (path.is_relative_to("/dev") and not path.is_file())
        return "usb" if is_device else "file"

    @property
    def is_network(self) -> bool:
        """Whether the source is a URL, which may hold a password."""
        return "://" in self.source and not self.source.startswith("csi")

    @property
    def name(self) -> str:
        """The source in a form that is safe to show.

        A URL's login, path and query can each hold a password. The host is shown only where no
        other reading of the URL could make it a part of one.
        """
        if not self.is_network:
            return self.source
        scheme, _, rest = self.source.partition("://")
        hosts = re.split(r"[/?#]", rest.rpartition("@")[2])
        is_plain = rest.count("@") <= 1 and not re.search(r"[/?#].*@", rest)
        return f"{scheme}://{hosts[0] if is_plain else '...'}/..."

    def read_url(self) -> CameraUrl:
        """A network camera's URL, with the login from its files.

        The files are read at each call, so a new password needs no restart.
        """
        try:
            url = parse_camera_url(self.source)
        except ValueError as error:
            raise UserError(f"camera.source: {error}") from None
        if self.username_file:
            url = url._replace(username=read_secret(Path(self.username_file), "camera's user name"))
        if self.password_file:
            url = url._replace(password=read_secret(Path(self.password_file), "camera's password"))
        url = url._replace(username=self.username or url.username)
        if url.password is not None and url.username is None:
            raise UserError("camera.password_file needs a user name: add camera.username")
        return url
