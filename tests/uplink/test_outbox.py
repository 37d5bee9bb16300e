import json
import sqlite3
from contextlib import closing

import pytest

from edged.config.model import StoreConfig
from edged.errors import UserError
from edged.service.recovery import recovered_messages
from edged.uplink.history import read_history
from edged.uplink.messages import Message, time_of, utc
from edged.uplink.outbox import Outbox
from edged.uplink.outbox_writer import MAX_UNREACHABLE, OutboxWriter
from edged.uplink.restamping import Restamper
from edged.uplink.tally import Tally
from tests.support.brokers import wait_until


def message(kind, at_ms, /, **fields):
    return Message(f"edged/a/{kind}", json.dumps({"time": utc(at_ms)} | fields))


def stored(outbox, kind):
    return [json.loads(payload) for payload in read_history(outbox.path, [kind], 0, 10**13)]


def test_an_outbox_of_version_1_opens_whole(tmp_path):
    vehicle = (
        '{"lane": "1", "offset_s": 1.5, "class": "car", "speed_kmh": null, "length_m": null,'
        ' "wrong_way": false, "mode": "day"}'
    )
    checkpoint = (
        '{"origin_ms": 0, "now_ms": 2999, "clock_synced": true, "ended": false,'
        ' "incidents": [["congestion", "1", 0.5]], "spans": [{"start_ms": 0, "end_ms": 60000,'
        ' "lanes": ["1"], "seen_ms": {"day": 3000}, "watched_ms": 0, "covered_ms": {}}]}'
    )
    with closing(sqlite3.connect(tmp_path / "outbox")) as store:
        store.executescript(
            "CREATE TABLE messages (number INTEGER PRIMARY KEY, kind, at_ms, topic, payload);"
            "CREATE TABLE unsent (number INTEGER PRIMARY KEY);"
            "CREATE TABLE checkpoint (only INTEGER PRIMARY KEY, run_start, state);"
            f"INSERT INTO messages VALUES (7, 'vehicle', 1500, 't', '{vehicle}');"
            f"INSERT INTO unsent VALUES (7); INSERT INTO checkpoint VALUES (1, 7, '{checkpoint}');"
            "PRAGMA user_version = 1"
        )
    outbox = Outbox(tmp_path / "outbox")
    assert outbox.unsent(0, outbox.newest, 10) == [(7, Message("t", vehicle))]
    incident, interval = (json.loads(one.payload) for one in recovered_messages(outbox, "a"))
    assert (incident["state"], interval["count"], interval["flow_vph"]) == ("end", 1, 1200)


def test_an_outbox_that_cannot_be_used_says_why(tmp_path):
    with closing(sqlite3.connect(tmp_path / "later")) as store:
        store.execute("PRAGMA user_version = 99")
    with closing(Outbox(tmp_path / "busy")):
        for name, cause in [
            ("busy", "another edged is using"),
            ("later", "written by a later edged"),
            ("later/below", "set state_dir"),
        ]:
            with pytest.raises(UserError, match=cause):
                Outbox(tmp_path / name)


def test_a_corrupt_file_is_quarantined(tmp_path):
    (tmp_path / "outbox").write_text("junk" * 100)
    assert Outbox(tmp_path / "outbox").backlog == 0
    assert [path.read_text() for path in tmp_path.glob("outbox.corrupt-*")] == ["junk" * 100]


def test_corruption_found_later_is_quarantined_and_all_messages_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("edged.uplink.integrity.MAX_CHECKED_BYTES", 0)  # as in a large store
    with closing(Outbox(tmp_path / "outbox")) as outbox:
        outbox.exchange([message("vehicle", at) for at in range(500)], [], None)
    with (tmp_path / "outbox").open("r+b") as file:
        file.seek(2048)  # the root of the index, which opening does not read
        file.write(b"junk" * 256)
    writer = OutboxWriter(Outbox(tmp_path / "outbox"), StoreConfig())
    writer.add([message("vehicle", 7)], None)
    writer.write()
    writer.write(everything=True)
    assert (writer.error, len(stored(writer._outbox, "vehicle"))) == (None, 501)
    assert (writer.backlog, writer.lost) == (501, 0)
    assert any(tmp_path.glob("outbox.corrupt-*"))


def test_at_the_cap_the_oldest_vehicles_go_first_and_intervals_last(tmp_path):
    writer = OutboxWriter(Outbox(tmp_path / "outbox"), StoreConfig(max_mb=2))
    for minute in range(200):
        vehicles = [message("vehicle", minute * 100 + n, pad="x" * 200) for n in range(60)]
        writer.add([*vehicles, message("interval", minute)], None)
        writer.write()
    times = [vehicle["time"] for vehicle in stored(writer._outbox, "vehicle")]
    assert writer.used_bytes <= 2e6
    assert len(stored(writer._outbox, "interval")) == 200
    assert writer.discarded == 12_000 - len(times) > 0
    assert times[0] > utc(5000) < times[-1] == utc(19_959)


def test_at_the_cap_delivered_history_goes_before_anything_unsent(tmp_path):
    outbox = Outbox(tmp_path / "outbox")
    history = [message("interval", at, pad="x" * 400) for at in range(3000)]
    outbox.exchange(history, range(1, 3001), None)
    writer = OutboxWriter(outbox, StoreConfig(max_mb=2))
    for minute in range(30):
        writer.add([message("vehicle", minute * 100 + n, pad="x" * 200) for n in range(100)], None)
        writer.write()
    assert (writer.discarded, writer.backlog, len(stored(outbox, "vehicle"))) == (0, 3000, 3000)
    assert 0 < len(stored(outbox, "interval")) < 3000


def test_the_backlog_does_not_dip_while_acknowledgements_are_written(tmp_path, monkeypatch):
    outbox, seen = Outbox(tmp_path / "outbox"), []
    outbox.exchange([message("vehicle", at) for at in range(5)], [], None)
    writer = OutboxWriter(outbox, StoreConfig())
    for number in (1, 2, 3):
        writer.mark_acknowledged("unsent", number)
    monkeypatch.setattr(Tally, "save_beside", lambda *_: seen.append(writer.backlog))
    writer.write(everything=True)
    assert seen == [writer.backlog] == [2]


def test_only_sent_messages_expire(tmp_path):
    outbox = Outbox(tmp_path / "outbox")
    outbox.exchange([message("vehicle", at) for at in (1, 2, 9)], [1, 3], None)
    outbox.delete_sent_before(5)
    assert [vehicle["time"] for vehicle in stored(outbox, "vehicle")] == [utc(2), utc(9)]


def test_a_step_moves_this_runs_unsent_messages_and_stretches_the_downtime(tmp_path):
    outbox = Outbox(tmp_path / "outbox")
    outbox.begin_run(recovered=1, downtime=1)
    down = Message("edged/a/interval", json.dumps({"start": utc(2), "end": utc(3)}))
    start, end = (
        message("incident", at, kind="congestion", lane="1", state=state, since=utc(4))
        for at, state in ((5, "start"), (6, "end"))
    )
    outbox.exchange([message("vehicle", 1), down, start, end, message("vehicle", 7)], [3], None)
    outbox.restamp(Restamper(1000, True), excluded=())
    assert [one["time"] for one in stored(outbox, "vehicle")] == [utc(1), utc(1007)]
    assert stored(outbox, "interval") == [{"start": utc(2), "end": utc(1003), "clock_synced": True}]
    assert [(one["time"], one["since"]) for one in stored(outbox, "incident")] == [
        (utc(5), utc(4)),
        (utc(1006), utc(4)),
    ]


@pytest.mark.parametrize(
    ("has_broker", "is_synced", "kept"),
    [(True, False, 1), (False, True, 1), (False, False, 0)],
    ids=["the first interval was sent", "no broker, and once synchronised", "no broker"],
)
def test_a_step_moves_vehicles_that_are_only_history_with_their_intervals(
    has_broker, is_synced, kept, tmp_path
):
    writer = OutboxWriter(outbox := Outbox(tmp_path / "outbox"), StoreConfig())
    writer.routes = {"unsent": lambda kind: kind == "interval"} if has_broker else {}
    for start, synced in ((0, is_synced), (60, False)):
        span = {"start": utc(start), "end": utc(start + 60), "clock_synced": synced}
        interval = Message("edged/a/interval", json.dumps(span))
        writer.add([message("vehicle", start + 5), interval], None)
    writer.add([message("vehicle", 125)], None)
    writer.write()
    writer.mark_acknowledged("unsent", 2)
    writer.restamp(Restamper(1000, True), excluded=())
    starts = [60 * n + 1000 * (n >= kept) for n in range(3)]
    assert [one["start"] for one in stored(outbox, "interval")] == [utc(at) for at in starts[:2]]
    assert [one["time"] for one in stored(outbox, "vehicle")] == [utc(at + 5) for at in starts]


@pytest.fixture
def read_only(tmp_path, monkeypatch):
    """Return the writer of an outbox that cannot be opened, and holds one unsent message."""
    with closing(Outbox(tmp_path / "outbox")) as outbox:
        outbox.exchange([message("note", 1)], [], None)
    monkeypatch.setattr("os.access", lambda *_: False)
    return OutboxWriter(Outbox(tmp_path / "outbox", tolerant=True), StoreConfig())


def test_on_a_read_only_card_a_step_leaves_an_earlier_runs_messages(read_only, tmp_path):
    tally = Tally.load_beside(tmp_path / "outbox")
    wait_until(lambda: read_only.recover() or not read_only.is_recovering)
    read_only.add([message("vehicle", 5)], None)
    read_only.restamp(Restamper(1000, True), excluded=())
    assert [time_of(one.message) for one in read_only.unstored("unsent")] == [1, 1005]
    assert Tally.load_beside(tmp_path / "outbox") == tally


def test_on_a_read_only_card_vehicles_that_are_not_sent_hold_up_no_backlog(read_only):
    read_only.routes = {"unsent": lambda kind: kind != "vehicle"}
    read_only.add([message("vehicle", 5)] * MAX_UNREACHABLE, None)
    wait_until(lambda: read_only.recover() or not read_only.is_recovering)
    assert read_only.backlog == 1
