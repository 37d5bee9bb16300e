"""The charts, today's totals and the verdicts of set-up, each from a snapshot."""

import random
from collections import Counter
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import cv2
import pytest

from edged.config.state_dir import store_path
from edged.service.snapshot import PreviewFrame, Snapshot
from edged.service.warning_store import save_warnings
from edged.sim.history import LaneHabit, past_intervals
from edged.sim.scene import Scene, SimulatedCamera
from edged.traffic.incidents import ActiveIncident
from edged.traffic.intervals import MS_PER_HOUR, downtime
from edged.traffic.passages import Passage
from edged.uplink.messages import interval_message, vehicle_message
from edged.uplink.outbox import Outbox, PendingMessage
from edged.web.aiming import aim_verdicts
from edged.web.status import status_of
from edged.web.survey_download import make_survey
from edged.web.tap_check import score
from edged.web.today import TodayTotals
from edged.web.traffic import TrafficCharts
from tests.support.boxes import LAYOUT, MARCH_MS, config_of

HABITS = [LaneHabit("1", 600, 50, True), LaneHabit("2", 300, 80, False)]


def snapshot_of(config, now_ms=MARCH_MS, **fields):
    blank = Snapshot(
        config, "configured", {}, None, "day", "", (), {}, {}, 0, 0, None, None, None, 0
    )
    return replace(blank, taken_ms=now_ms, **fields)


def store(config, intervals=(), vehicles=()):
    messages = [interval_message("a", one, True) for one in intervals]
    messages += [vehicle_message("a", one, 0) for one in vehicles]
    with closing(Outbox(store_path(config))) as outbox:
        outbox.write([PendingMessage(one, set()) for one in messages], {}, None)


def hours_ago(hours):
    return MARCH_MS - round(hours * MS_PER_HOUR)


def test_a_weeks_chart_adds_up_and_gives_each_gap_its_reason(tmp_path, monkeypatch):
    config = config_of("a", tmp_path)
    seen = list(
        past_intervals(HABITS, range(hours_ago(100), hours_ago(1), 900_000), config.site.zone, 1)
    )
    off = downtime(["1", "2"], hours_ago(300), hours_ago(100))
    store(config, [*off, *seen, *downtime(["1", "2"], hours_ago(1.25), MARCH_MS)])
    blocked = ActiveIncident("camera_blocked", None, hours_ago(1.25) / 1000)
    charts = TrafficCharts(SimpleNamespace(snapshot=snapshot_of(config, incidents=(blocked,))))
    week = charts.of("week")
    for lane in week["lanes"]:
        own, steps = (
            [one for one in seen if one.lane == lane["id"]],
            list(filter(None, lane["steps"])),
        )
        assert len(lane["steps"]) == 168
        assert sum(step["count"] for step in steps) == sum(one.count for one in own)
        assert sum(step["heavy"] for step in steps) == sum(one.by_class["heavy"] for one in own)
        bins = sum((Counter(step["bins"]) for step in steps), Counter())
        assert bins == sum((Counter(one.speed_kmh.bins) for one in own), Counter())
    assert [lane["direction"] for lane in week["lanes"]] == [
        "away from the camera",
        "towards the camera",
    ]
    first, last = week["gaps"]
    assert (first["start_ms"], first["end_ms"], "was off" in first["reason"]) == (
        week["from_ms"],
        hours_ago(100),
        True,
    )
    assert (last["start_ms"], "covered" in last["reason"]) == (hours_ago(1.25), True)

    monkeypatch.setattr("edged.web.traffic.CACHE_S", {"week": -1})
    store(config, [replace(seen[0], lane="late")])
    assert [lane["id"] for lane in charts.of("week")["lanes"]] == ["1", "2", "late"]


def test_vehicles_counted_with_no_coverage_are_kept_for_the_totals(tmp_path):
    config = config_of("a", tmp_path)
    ends = range(hours_ago(3), MARCH_MS, 900_000)
    fog = [replace(one, coverage=0.0) for one in past_intervals(HABITS, ends, config.site.zone, 1)]
    store(config, fog)
    lanes = TrafficCharts(SimpleNamespace(snapshot=snapshot_of(config))).of("day")["lanes"]
    assert not any(step for lane in lanes for step in lane["steps"])
    kept = sum(step["count"] for lane in lanes for step in lane["uncovered"])
    assert kept == sum(one.count for one in fog) > 0


def test_a_survey_has_the_viewers_unit_and_limit_and_the_boxes_warnings(tmp_path):
    config = config_of("a", tmp_path)
    site = config.site.model_copy(update={"speed_unit": "mph", "speed_limit": 30})
    config = config.model_copy(update={"site": site})
    save_warnings(config, ["the cars look too long"])
    car = vehicle_message("a", Passage("1", 5.0, "car", 60.0, False, "day"), hours_ago(0.5))
    with closing(Outbox(store_path(config))) as running:  # so the car is in the write-ahead log
        running.write([PendingMessage(car, set())], {}, None)
        page = make_survey(config, hours_ago(1), "html", mph=False, limit=48).decode()
    assert "48 km/h, exceeded by 100" in page
    assert "cars look too long" in page


def test_todays_totals_count_each_vehicle_once_from_the_sites_midnight(tmp_path):
    def cars(*hours):
        return [Passage("1", hours_ago(one) / 1000, "car", None, False, "day") for one in hours]

    # It is 12:45 in India. The first interval starts half an hour before midnight.
    config = config_of("a", tmp_path)
    config = config.model_copy(
        update={"site": config.site.model_copy(update={"timezone": "Asia/Kolkata"})}
    )
    hours = range(hours_ago(13.25), MARCH_MS, MS_PER_HOUR)
    intervals = list(past_intervals(HABITS, hours, config.site.zone, 1))
    stored, unstored = cars(13, 12.5, 5, 0.2, 0.001), cars(0.0001)
    store(config, intervals, stored)
    snapshot = snapshot_of(config, passages=(*stored, *unstored))
    whole = Counter()
    for one in intervals[2:]:
        whole[one.lane] += one.count
    today = TodayTotals(snapshot).of(snapshot)
    assert (today["1"]["count"], today["2"]["count"]) == (whole["1"] + 4, whole["2"])


@pytest.mark.parametrize(
    ("height_px", "blur_px", "rate", "levels"),
    [
        (360, 0, 25, ["good", "good", "good"]),
        (360, 14, 10, ["good", "fault", "doubt"]),
        (72, 0, 5, ["fault", "good", "fault"]),
    ],
)
def test_the_verdict_on_the_aim(height_px, blur_px, rate, levels):
    layout = LAYOUT.zoomed(height_px)
    image = SimulatedCamera(Scene(layout, [], 1, noise_levels=1)).draw(0)
    image = cv2.GaussianBlur(image, (0, 0), blur_px) if blur_px else image
    preview = PreviewFrame(1, image, layout.frame_size, [])
    snapshot = snapshot_of(config_of("a", "unused"), preview=preview, frame_rate=rate)
    tapped = [LAYOUT.project([x, 26, 0]) / LAYOUT.frame_size for x in (-3.5, 0)]
    for lane in (None, tapped):
        assert [one.level for one in aim_verdicts(snapshot, lane)] == levels


def test_taps_find_a_miss_and_a_false_count_though_the_totals_agree():
    rng = random.Random(1)
    for _ in range(30):
        real = [2 + 5 * n + rng.random() for n in range(12)]
        taps = [at + rng.uniform(-0.3, 1.2) for at in real]
        assert score(taps, [-5, -1, *real, 60.2], 60)["agreement"] == 1
        assert score(taps[1:], real[:-1], 60)["level"] == "doubt"
        result = score(taps[2:], real[:-2], 60)
        assert (result["counted"], result["missed"], result["extra"]) == (10, 2, 2)
    assert score([], [], 60)["level"] == score([1], [1], 60)["level"] == "hint"


def test_the_state_is_told_worst_first_in_plain_words():
    health = {"uplinks": [{"connected": False, "error": "cannot reach it", "backlog": 3}]}
    config = config_of("a", "unused")
    assert status_of(snapshot_of(config))["title"] == "Counting"
    incidents = ActiveIncident("congestion", "1", 0), ActiveIncident("camera_moved", None, 0)
    status = status_of(snapshot_of(config, health=health, incidents=incidents))
    titles = ["The camera has moved", "Congestion", "The broker cannot be reached"]
    assert [one["title"] for one in status["notices"]] == titles
    assert (status["level"], "not counting" in status["summary"]) == ("fault", True)
