"""The data of the traffic charts: each lane's figures in steps of time, the gaps and incidents."""

from __future__ import annotations

import json
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from edged.config.state_dir import store_path
from edged.errors import UserError
from edged.reports.gaps import NOT_RUNNING, Gap, find_gaps
from edged.reports.records import IncidentRecord, IntervalRecord, RecordReader, Records
from edged.service.snapshot import Snapshot
from edged.service.web_bridge import WebBridge
from edged.traffic.intervals import MS_PER_HOUR
from edged.uplink.history import read_history
from edged.uplink.history_sums import HistorySums, LaneSums, LowSpan
from edged.web.lanes import lane_facts

SPANS_MS = {"hour": MS_PER_HOUR, "day": 24 * MS_PER_HOUR, "week": 7 * 24 * MS_PER_HOUR}
STEPS = {"hour": 60, "day": 96, "week": 168}
CACHE_S = {"hour": 3.0, "day": 20.0, "week": 60.0}
MAX_INCIDENTS, MAX_GAPS = 100, 500


class TrafficCharts:
    """Builds the data of the traffic charts from the history, and caches it briefly."""

    def __init__(self, bridge: WebBridge) -> None:
        self._bridge = bridge
        self._sums = {span: HistorySums(store_path(bridge.snapshot.config)) for span in SPANS_MS}
        self._locks = {span: threading.Lock() for span in SPANS_MS}
        self._made: dict[str, tuple[float, object, dict[str, Any]]] = {}

    def of(self, span: str) -> dict[str, Any]:
        with self._locks[span]:
            snapshot = self._bridge.snapshot
            made_at, config, _ = self._made.get(span, (0.0, None, {}))
            if config is not snapshot.config or time.monotonic() - made_at > CACHE_S[span]:
                self._made[span] = time.monotonic(), snapshot.config, self._make(span, snapshot)
            return self._made[span][2]

    def start_of(self, span: str) -> int:
        """Return the time at which a span's chart now starts."""
        return _steps_of(span, self._bridge.snapshot)[0]

    def _make(self, span: str, snapshot: Snapshot) -> dict[str, Any]:
        config, now_ms = snapshot.config, snapshot.now_ms
        from_ms, step_ms, count = _steps_of(span, snapshot)
        steps = self._sums[span].steps(from_ms, step_ms, count)
        lows = defaultdict[str, list[LowSpan]](list)
        for lane, low in self._sums[span].low_spans_over(from_ms).items():
            lows[lane].append(low)
        for lane, sums in (item for step in steps for item in step.items()):
            lows[lane] += sums.low_spans
        facts = lane_facts(config.road)
        seen = (
            lane for step in steps for lane, sums in step.items() if sums.seen_ms or sums.vehicles
        )
        lanes = [
            {
                "id": lane,
                **facts.get(lane, {"direction": "former lanes"}),
                **_lane_figures([step.get(lane) for step in steps], step_ms),
            }
            for lane in dict.fromkeys([*config.lane_ids, *seen])
        ]
        payloads = read_history(store_path(config), ["incident"], from_ms, now_ms)
        messages = list(map(json.loads, payloads))
        records = Records(intervals=list(_filled(lows)), incidents=_incidents(messages, snapshot))
        gaps = find_gaps(records, from_ms, now_ms)
        return {
            "from_ms": from_ms,
            "step_ms": step_ms,
            "now_ms": now_ms,
            "counted_to_ms": max((one.end_ms for s in steps for one in s.values()), default=None),
            "speed_estimated": any(one.is_estimated for step in steps for one in step.values()),
            "lanes": lanes,
            "incidents": messages[-MAX_INCIDENTS:],
            "more_incidents": len(messages) > MAX_INCIDENTS,
            "gaps": [_gap(gap) for gap in gaps[-MAX_GAPS:]],
            "more_gaps": len(gaps) > MAX_GAPS,
        }


def _steps_of(span: str, snapshot: Snapshot) -> tuple[int, int, int]:
    """Return the start, the length and the number of the steps. Each holds whole intervals."""
    interval_ms = snapshot.config.report.interval_s * 1000
    step_ms = -(-SPANS_MS[span] // STEPS[span] // interval_ms) * interval_ms
    count = -(-SPANS_MS[span] // step_ms)
    return (snapshot.now_ms // step_ms + 1 - count) * step_ms, step_ms, count


def _gap(gap: Gap) -> dict[str, Any]:
    """A survey's reason also speaks of video files, which a box has none of."""
    reason = "the box was off, or not counting" if gap.reason == NOT_RUNNING else gap.reason
    return gap._replace(reason=reason)._asdict()


def _lane_figures(steps: Sequence[LaneSums | None], step_ms: int) -> dict[str, Any]:
    """A step with no coverage is not drawn, but any vehicles in it belong in the totals."""
    return {
        "steps": [_figures(one, step_ms) if one and one.seen_ms else None for one in steps],
        "uncovered": [
            _figures(one, step_ms) for one in steps if one and one.vehicles and not one.seen_ms
        ],
    }


def _figures(sums: LaneSums, step_ms: int) -> dict[str, Any]:
    return {
        "count": sums.vehicles,
        "flow_vph": round(sums.vehicles * MS_PER_HOUR / sums.seen_ms) if sums.seen_ms else None,
        "speed_kmh": sums.mean_kmh and round(sums.mean_kmh, 1),
        "coverage": round(min(1, sums.seen_ms / step_ms), 2),
        "seen_ms": round(sums.seen_ms),
        "heavy": sums.heavy,
        "reverse": sums.reverse,
        "timed": sums.timed,
        "bins": sums.bins,
    }


def _filled(lows: dict[str, list[LowSpan]]) -> Iterator[IntervalRecord]:
    """Yield the poor spans as intervals, with one of full coverage between each two."""
    for lane, spans in lows.items():
        reached_ms = spans[0].start_ms if spans else 0
        yield IntervalRecord(reached_ms, reached_ms, lane, {}, 0, {}, 1.0)
        for start_ms, end_ms, coverage in spans:
            if start_ms > reached_ms:
                yield IntervalRecord(reached_ms, start_ms, lane, {}, 0, {}, 1.0)
            if end_ms > start_ms:
                yield IntervalRecord(start_ms, reached_ms := end_ms, lane, {}, 0, {}, coverage)


def _incidents(messages: Sequence[dict[str, Any]], snapshot: Snapshot) -> list[IncidentRecord]:
    """Return the incidents that have ended, and the open ones, however long ago they began."""
    reader = RecordReader()
    for fields in messages:
        with suppress(UserError):
            reader.add(fields)
    ended = [one for one in reader.finish().incidents if one.end_ms]
    return ended + [
        IncidentRecord(snapshot.utc_ms(one.since_s), None, one.lane, one.kind)
        for one in snapshot.incidents
    ]
