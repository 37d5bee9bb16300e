"""The messages on `config/set`."""

from __future__ import annotations

import hmac
import json
from typing import Any, NamedTuple

from edged.config import limits
from edged.errors import UserError

LARGEST_REVISION = 2**53

RequestId = str | int


class Request(NamedTuple):
    request_id: RequestId
    fields: dict[str, Any]

    @property
    def revision(self) -> int:
        revision = self.fields.get("revision")
        if type(revision) is not int or not 0 <= revision < LARGEST_REVISION:
            raise UserError("revision must be a whole number")
        return revision

    @property
    def patch(self) -> dict[str, Any]:
        if not isinstance(patch := self.fields.get("patch"), dict):
            raise UserError("patch must be a JSON object")
        return patch

    def signature(self, site: str, key: str) -> str:
        """It covers the site, so that a patch for one box is of no use on another."""
        signed = [site, self.request_id, self.revision, self.patch]
        text = json.dumps(signed, sort_keys=True, separators=(",", ":"))
        return hmac.new(key.encode(), text.encode(), "sha256").hexdigest()

    def check_signature(self, site: str, key: str) -> None:
        given = str(self.fields.get("signature")).encode(errors="replace")
        if not hmac.compare_digest(given, self.signature(site, key).encode()):
            raise UserError("this site takes signed patches only, and the signature is not right")


def parse_request(payload: bytes) -> Request:
    if len(payload) > limits.PATCH_BYTES:
        raise UserError(f"the message is too large: the limit is {limits.PATCH_BYTES // 1024} KiB")
    too_deep = UserError(f"the message is nested too deeply: the limit is {limits.NESTING} levels")
    try:
        fields = json.loads(payload)
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise UserError("the message is not JSON") from None
    if _is_deeper(fields, limits.NESTING):
        raise too_deep
    request_id = fields.get("request_id") if isinstance(fields, dict) else None
    is_id = isinstance(request_id, str | int) and not isinstance(request_id, bool)
    if request_id is None or not is_id or not 0 < len(str(request_id)) <= 2 * limits.ID_LENGTH:
        raise UserError("the message must be a JSON object with a short request_id")
    return Request(request_id, fields)


def _is_deeper(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return not levels or any(_is_deeper(one, levels - 1) for one in inner)
