"""The `mqtt` section of a site file."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from edged.config.section import Section, Text

PLAIN_PORT, TLS_PORT = 1883, 8883


def _check_host(host: str) -> str:
    if not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9A-Fa-f.]*(:[0-9A-Fa-f.]*){2,7}", host):
        raise ValueError("give a bare host name or IP address, with no scheme, user or port")
    return host


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _as_section(value: Any) -> Any:
    """`tls: true` trusts the system's authorities."""
    if isinstance(value, str | bool):
        try:
            return {} if TypeAdapter(bool).validate_python(value) else None
        except ValueError:
            raise ValueError("must be true, false, or a section with ca_file") from None
    return value


Host = Annotated[str, Field(max_length=253), AfterValidator(_check_host)]


class TlsConfig(Section):
    ca_file: Text | None = None
    cert_file: Text | None = None
    key_file: Text | None = None

    @model_validator(mode="after")
    def _key_needs_certificate(self) -> TlsConfig:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs its cert_file")
        return self


class MqttConfig(Section):
    host: Host = "127.0.0.1"
    tls: Annotated[TlsConfig | None, BeforeValidator(_as_section)] = None
    port: int = Field(
        default_factory=lambda keys: TLS_PORT if keys.get("tls") else PLAIN_PORT, ge=1, le=65535
    )
    format: Annotated[list[Literal["edged"]], BeforeValidator(_as_list)] = Field(
        default=["edged"], min_length=1
    )
    version: Annotated[Literal["auto", "5", "3.1.1"], BeforeValidator(str)] = "auto"
    keepalive_s: int = Field(default=30, ge=5, le=3600)
    username: Text | None = None
    username_file: Text | None = None  # where the name is itself a token
    password_file: Text | None = None

    @model_validator(mode="after")
    def _password_needs_name(self) -> MqttConfig:
        if self.password_file and not (self.username or self.username_file):
            raise ValueError("password_file needs a username")
        return self
