"""`edged fleet collect`, `gaps` and `resend`."""

import json
import sqlite3
import subprocess
import time
from contextlib import ExitStack, closing, contextmanager

import psycopg
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edged.errors import UserError
from edged.fleet.archive import Archive
from edged.fleet.records import record_of
from edged.uplink.messages import Message, utc
from edged.uplink.replay import MESSAGES_A_SECOND, REQUESTS_A_MINUTE
from tests.support.boxes import MARCH_MS, Box, intervals
from tests.support.brokers import wait_until
from tests.support.cluster import run_fleet
from tests.support.commands import EDGED, edged, refusal, running
from tests.support.postgres import postgres


def minutes(site, *numbers):
    return [one for number in numbers for one in intervals(site, MARCH_MS + 60_000 * number)]


def ids_of(messages):
    return sorted(json.loads(message.payload)["id"] for message in messages)


def stored(database):
    is_file = "://" not in str(database)
    with closing((sqlite3 if is_file else psycopg).connect(database)) as store:
        return sorted(row[0] for row in store.execute("SELECT id FROM edged_messages"))


@contextmanager
def collector(broker, database, *words):
    command = [*EDGED, "fleet", "collect", database, "--port", broker.config.port, *words]
    with running(*command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert "connected to" in process.stderr.readline()
        yield process


def tally_of(process):
    process.terminate()
    return {kind: int(n) for n, kind in map(str.split, process.stdout.read().split(", "))}


def test_two_collectors_split_a_fleet_into_postgresql(broker):
    sent = [one for n in range(12) for one in minutes(f"box-{n}", 0, 1)]
    good = sent[0]
    bad = ["{", "[]", "[" * 50_000, good.payload.replace('"count": 3', '"count": "3"')]
    bad += [good.payload.replace("box-0", "other"), good.payload.replace(': "day"', ": NaN")]
    with postgres() as url, broker.listening() as inbox, ExitStack() as stack:
        with pytest.raises(UserError, match="not made by"):
            Archive(url, create=False)
        both = [stack.enter_context(collector(broker, url, "--share", f"{n}/2")) for n in (1, 2)]
        for message in [*(Message(good.topic, one) for one in bad), good, good, *sent]:
            inbox.connection.publish(message)
        wait_until(lambda: stored(url) == ids_of(sent))
        first, second = map(tally_of, both)
        assert edged("fleet", "gaps", url).stdout == "no gaps\n"
    assert 0 < first["stored"] < first["stored"] + second["stored"] == len(sent)
    assert [first[kind] + second[kind] for kind in ("repeated", "bad")] == [2, len(bad)]


def test_what_was_not_stored_is_not_acknowledged(broker, tmp_path):
    database, sent = tmp_path / "fleet.sqlite3", minutes("a", *range(10))
    with broker.listening() as inbox:
        with collector(broker, database) as first, closing(sqlite3.connect(database)) as store:
            store.execute("ALTER TABLE edged_spans RENAME TO away")
            for message in sent:
                inbox.connection.publish(message)
            assert "the broker keeps the messages" in first.stderr.readline()
            first.kill()
            first.wait()
            store.execute("ALTER TABLE away RENAME TO edged_spans")
        assert stored(database) == []
        with collector(broker, database):
            wait_until(lambda: stored(database) == ids_of(sent))


def test_a_gap_is_noticed_and_the_box_fills_it(broker, tmp_path):
    database, sent = tmp_path / "fleet.sqlite3", minutes("a", *range(6))
    with closing(Archive(str(database))) as archive:
        archive.add([record_of(one.topic, one.payload.encode()) for one in sent[:2] + sent[8:]])
    done = edged("fleet", "gaps", database)
    assert done.returncode == 1
    assert done.stdout.split()[-4:] == ["a", "2", utc(MARCH_MS + 60_000), utc(MARCH_MS + 240_000)]
    mqtt = {"port": broker.config.port}
    with broker.listening() as inbox, closing(Box("a", tmp_path, mqtt=mqtt)) as box:
        box.publisher.publish(sent)
        wait_until(lambda: len(inbox.of("interval")) == len(sent))
        with collector(broker, database, "--gap-s", 1):
            wait_until(lambda: stored(database) == ids_of(sent))
    assert len(inbox.of("history-get")) == 1
    assert inbox.of("history-result")[0]["messages"] == 6


def test_history_replay_is_rate_limited(broker, tmp_path):
    def ask(**fields):
        before = len(inbox.of("history-result"))
        request = {"request_id": 1, "from": utc(0), "to": utc(1)} | fields
        inbox.connection.publish(Message("edged/a/history/get", json.dumps(request)))
        wait_until(lambda: len(inbox.of("history-result")) > before)
        return inbox.of("history-result")[before]["error"]

    sent, port = minutes("a", *range(100)), broker.config.port
    with broker.listening() as inbox, closing(Box("a", tmp_path, mqtt={"port": port})) as box:
        box.publisher.publish(sent)
        wait_until(lambda: len(inbox.of("interval")) == 200)
        began = time.monotonic()
        done = edged("fleet", "resend", "a", "--from", "2026-03-01T07:20", "--port", port)
        assert done.stdout == "a is sending 190 messages\n"
        wait_until(lambda: len(inbox.of("interval")) == 390)
        assert time.monotonic() - began > 190 / MESSAGES_A_SECOND - 1
        assert [one for one in inbox if one.kind == "interval"][200:] == sent[10:]
        assert "must be times" in ask(to=5)
        assert "kinds must be" in ask(kinds=["result"])
        errors = [ask() for _ in range(REQUESTS_A_MINUTE - 2)]
        assert (errors[-2], errors[-1][-9:]) == (None, "ask later")


@settings(max_examples=30)
@given(st.lists(st.integers(0, 12), min_size=1, max_size=15))
def test_gaps_are_the_missing_minutes_in_any_order_of_arrival(tmp_path_factory, numbers):
    records = [record_of(one.topic, one.payload.encode()) for one in minutes("a", *numbers)[::2]]
    with closing(Archive(str(tmp_path_factory.mktemp("archive") / "a"))) as archive:
        assert (archive.add(records), archive.add(records)) == (len(numbers), 0)
        found = [at for gap in archive.gaps() for at in range(gap.from_ms, gap.to_ms, 60_000)]
    missing = [n for n in range(min(numbers), max(numbers)) if n not in numbers]
    assert found == [MARCH_MS + 60_000 * number for number in missing]


def test_a_later_database_and_wrong_addresses_are_refused(tmp_path):
    Archive(path := str(tmp_path / "a")).close()
    with closing(sqlite3.connect(path)) as store, store:
        store.execute("UPDATE edged_format SET version = 2")
    with pytest.raises(UserError, match="later edged"):
        Archive(path)
    for url in ("postgresql://a:hunter2@127.0.0.1:1/x", "postgresql://a:hunter2@x@127.0.0.1/x"):
        assert "hunter2" not in refusal("fleet", "gaps", url)


def test_gaps_refuses_a_database_that_no_collector_made(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "other")) as store:
        store.execute("CREATE TABLE messages (number)")
    before = path.read_bytes()
    assert "not made by" in refusal("fleet", "gaps", path)
    assert path.read_bytes() == before


def test_a_small_fleet_loses_nothing_when_a_node_of_the_cluster_is_killed(tmp_path):
    figures = run_fleet(tmp_path, boxes=12, rounds=4, interval_s=2)
    assert (figures["made"], figures["stored"], figures["missing"]) == (96, 96, 0)
