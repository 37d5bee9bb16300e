"""One patch to many boxes: a few first, and no more once one fails."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

from edged.fleet.roster import Fields, Roster, shown
from edged.uplink.requests import Request

ASK_AGAIN_S = 10.0  # a box gives a repeated request its first answer
GROWTH, LARGEST_WAVE = 4, 200

Outcome = Literal["ok", "refused", "rolled back", "no answer", "offline", "unknown", "not tried"]


class Result(NamedTuple):
    site: str
    outcome: Outcome
    detail: str | None = None


def push(
    roster: Roster,
    sites: Sequence[str],
    patch: Fields,
    *,
    first: int,
    patience_s: float,
    key_of: Callable[[str], str | None] = lambda _: None,
) -> Iterator[Result]:
    keys, waiting = {site: key_of(site) for site in sites if site in roster.boxes}, list(sites)
    request_id, size, is_stopped = f"push-{uuid.uuid4()}", first, False
    while waiting:
        wave: dict[str, Fields] = {}
        while waiting and len(wave) < size:
            box = roster.boxes.get(site := waiting.pop(0))
            if box is None or box.revision is None:
                yield Result(site, "unknown", "the broker knows no such box, or not its revision")
            elif not box.online:
                yield Result(site, "offline", "nothing was sent")
            elif is_stopped:
                yield Result(site, "not tried")
            else:
                wave[site] = {
                    "request_id": request_id,
                    "revision": box.revision + 1,
                    "patch": patch,
                }
                if key := keys.get(site):
                    wave[site]["signature"] = Request(request_id, wave[site]).signature(site, key)
        for result in _send(roster, wave, request_id, patience_s):
            is_stopped |= result.outcome != "ok"
            yield result
        size = min(size * GROWTH, max(first, LARGEST_WAVE))


def _send(
    roster: Roster, wave: dict[str, Fields], request_id: str, patience_s: float
) -> Iterator[Result]:
    def silent() -> list[str]:
        return [site for site in wave if request_id not in roster.boxes[site].answers]

    deadline = time.monotonic() + patience_s
    while silent() and (left_s := deadline - time.monotonic()) > 0:
        for site in silent():
            roster.send(site, "config/set", wave[site])
        roster.wait(lambda: not silent(), min(ASK_AGAIN_S, left_s))
    for site in wave:
        answer = roster.boxes[site].answers.get(request_id)
        if answer is None:
            yield Result(site, "no answer", "it may have taken the patch: look at its revision")
        elif answer.get("ok") is True:
            yield Result(site, "ok", f"revision {shown(answer.get('revision'))}")
        else:
            error = shown(answer.get("error")) or ""
            undone = error.removeprefix("rolled back: ")
            yield Result(site, "refused" if undone == error else "rolled back", undone)
