import signal
import sqlite3
from contextlib import closing

import pytest

from edged.errors import UserError
from edged.uplink.courier import IN_FLIGHT, Courier
from edged.uplink.messages import Message
from edged.uplink.outbox import Outbox
from tests.support.brokers import wait_until

MESSAGES = [Message("edged/a/note", str(number)) for number in range(10 * IN_FLIGHT)]


def notes(inbox):
    return [message for message in inbox if message.topic == "edged/a/note"]


def test_what_an_absent_broker_missed_goes_out_in_order_on_the_next_run(stopped_broker, tmp_path):
    path = tmp_path / "outbox"
    courier = Courier(stopped_broker.config, "a", Outbox(path))
    courier.send(MESSAGES)
    courier.close(patience_s=0)
    with stopped_broker.start().listening() as inbox:
        Courier(stopped_broker.config, "a", Outbox(path)).close(patience_s=20)
        inbox.wait_for_offline()
    assert notes(inbox) == MESSAGES
    assert Outbox(path).backlog == 0


def test_a_frozen_broker_holds_nobody_up_and_loses_nothing(broker, tmp_path):
    with broker.listening() as inbox:
        courier = Courier(broker.config, "a", Outbox(tmp_path / "outbox"))
        wait_until(lambda: inbox.of("status"))
        broker.process.send_signal(signal.SIGSTOP)
        for message in MESSAGES:
            courier.send([message])
        wait_until(lambda: courier.backlog == len(MESSAGES))
        broker.process.send_signal(signal.SIGCONT)
        courier.close(patience_s=20)
        inbox.wait_for_offline()
    assert notes(inbox) == MESSAGES


def test_messages_in_flight_when_the_broker_dies_are_sent_again(broker, tmp_path):
    with broker.listening() as inbox:
        courier = Courier(broker.config, "a", Outbox(tmp_path / "outbox"))
        wait_until(lambda: inbox.of("status"))
    broker.process.send_signal(signal.SIGSTOP)
    courier.send(MESSAGES)
    wait_until(lambda: courier.backlog == len(MESSAGES))
    broker.stop()
    broker.start()
    wait_until(lambda: courier.backlog == 0)
    with broker.listening() as inbox:
        wait_until(lambda: inbox.of("status") == [{"state": "online"}])
    courier.close(patience_s=0)


def test_an_outbox_of_version_1_opens_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "outbox")) as store:
        store.executescript(
            "CREATE TABLE outbox (number INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL,"
            " payload TEXT NOT NULL); INSERT INTO outbox VALUES (7, 't', 'p');"
            " PRAGMA user_version = 1"
        )
    assert Outbox(tmp_path / "outbox").after(0, 10) == [(7, Message("t", "p"))]


def test_an_outbox_that_cannot_be_used_says_why_and_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "later")) as store:
        store.execute("PRAGMA user_version = 99")
    (tmp_path / "junk").write_text("junk" * 100)
    Outbox(tmp_path / "busy").close()
    with closing(Outbox(tmp_path / "busy")):
        for name, cause in [
            ("busy", "another edged is using"),
            ("later", "written by a later edged"),
            ("junk", "not a database"),
            ("junk/below", "set state_dir"),
        ]:
            with pytest.raises(UserError, match=cause):
                Outbox(tmp_path / name)
    assert (tmp_path / "junk").read_text() == "junk" * 100
