"""The shipped NATS cluster on loopback, and a fleet that reports while one node is killed."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from statistics import median, quantiles

from edged.config.mqtt import MqttConfig
from edged.errors import UserError
from edged.fleet.archive import Archive
from edged.uplink.connection import Connection
from edged.uplink.history import read_history
from tests.support.brokers import free_port, wait_until
from tests.support.commands import EDGED, running
from tests.support.paths import ROOT

BOXES_A_PROCESS = 100  # paho selects, which takes 1,024 files at most
LATE_S = 3.0
NOTE_ARRIVALS = """
    CREATE TABLE arrivals (id, end_ms, stored_s);
    CREATE TRIGGER noting AFTER INSERT ON edged_messages BEGIN
        INSERT INTO arrivals VALUES (new.id, new.end_ms, (julianday('now') - 2440587.5) * 86400);
    END;
"""


@contextmanager
def cluster(folder, sites):
    """Yields each node's process, by its MQTT address."""
    shutil.copy(ROOT / "config/nats.conf", folder)
    users = (ROOT / "config/nats-users.conf").read_text()
    example = next(line for line in users.splitlines(True) if "high-street" in line)
    own = "".join(example.replace("high-street", site) for site in sites)
    (folder / "nats-users.conf").write_text(users.replace(example, own))
    (folder / "password").write_text("change-me")
    program = shutil.which("nats-server") or "/usr/sbin/nats-server"
    with ExitStack() as stack:
        nodes, peers = {}, [f"127.0.0.1:{free_port()}" for _ in range(3)]
        for name, peer in zip("abc", peers, strict=True):
            values = {
                "NODE": name,
                "STORE": str(folder / name),
                "CLUSTER_PASSWORD": "secret",
                "MQTT_LISTEN": (host := f"127.0.0.1:{free_port()}"),
                "CLUSTER_LISTEN": peer,
                "NATS_LISTEN": f"127.0.0.1:{free_port()}",
                "ROUTES": [f"nats://cluster:secret@{other}" for other in peers if other != peer],
            }
            env = os.environ | {key: json.dumps(value) for key, value in values.items()}
            words = ["-c", folder / "nats.conf", "-l", folder / f"{name}.log"]
            nodes[host] = stack.enter_context(running(program, *words, env=env))
        for host in nodes:
            wait_until(lambda host=host: _lets_in(host, folder), 120)
        yield nodes


def _lets_in(host, folder):
    login = {"username": "operator", "password_file": str(folder / "password")}
    with suppress(UserError):
        Connection(MqttConfig(host=[host], version="3.1.1", **login)).close()
        return True
    time.sleep(0.5)
    return False


def run_fleet(folder, boxes, rounds, interval_s, timeout_s=120):
    """The collector's own node is killed after half of the rounds. Returns the figures."""
    sites, database = [f"box-{n}" for n in range(boxes)], folder / "fleet.sqlite3"
    Archive(str(database)).close()
    with ExitStack() as stack:
        store = stack.enter_context(closing(sqlite3.connect(database)))
        store.executescript(NOTE_ARRIVALS)
        nodes = stack.enter_context(cluster(folder, sites))
        collector = stack.enter_context(_collecting(folder, database, nodes))
        fleets = [
            stack.enter_context(_reporting(folder, nodes, sites[n:][:BOXES_A_PROCESS], interval_s))
            for n in range(0, boxes, BOXES_A_PROCESS)
        ]
        assert all(fleet.stdout.readline() == "ready\n" for fleet in fleets)
        start_s = int(time.time()) + 1
        for fleet in fleets:
            print(start_s, file=fleet.stdin, flush=True)
        # Just as a round of intervals is on its way.
        time.sleep(start_s + rounds // 2 * interval_s + 0.02 - time.time())
        next(iter(nodes.values())).kill()
        killed_s, end_ms = time.time(), (start_s + rounds * interval_s) * 1000

        def arrivals():
            return store.execute("SELECT * FROM arrivals WHERE end_ms <= ?", [end_ms]).fetchall()

        deadline = end_ms / 1000 + timeout_s
        while len(arrivals()) < 2 * boxes * rounds and time.time() < deadline:
            time.sleep(0.5)
        stored = arrivals()
        collector.terminate()
        tally = collector.stdout.read().strip()
        for fleet in fleets:
            fleet.kill()
            fleet.wait()
    paths = (folder / "boxes" / site / f"{site}.sqlite3" for site in sites)
    made = [
        json.loads(one) for path in paths for one in read_history(path, ["interval"], 0, end_ms)
    ]
    delays = {at: at - end / 1000 for _, end, at in stored}
    calm = [at - end / 1000 for _, end, at in stored if end / 1000 < killed_s - interval_s / 2]
    late_s = max(LATE_S, 2 * max(calm))
    return {
        "made": len(made),
        "stored": len(stored),
        "missing": len({one["id"] for one in made} - {row[0] for row in stored}),
        "collector": tally,
        "median_delay_s": round(median(calm), 2),
        "p99_delay_s": round(quantiles(calm, n=100)[-1], 2),
        "recovery_s": round(
            max((at - killed_s for at, delay in delays.items() if delay > late_s), default=0), 1
        ),
    }


@contextmanager
def _collecting(folder, database, hosts):
    words = ["fleet", "collect", database, "--gap-s", 8, *(f"--host={host}" for host in hosts)]
    words += ["--username", "collector", "--password-file", folder / "password"]
    with (
        (log := folder / "collector.log").open("w") as errors,
        running(*EDGED, *words, stdout=subprocess.PIPE, stderr=errors, text=True) as process,
    ):
        wait_until(lambda: "connected to" in log.read_text(), 120)
        yield process


@contextmanager
def _reporting(folder, hosts, sites, interval_s):
    plan = {"folder": str(folder), "hosts": list(hosts), "sites": sites, "interval_s": interval_s}
    command = [sys.executable, "-m", "tests.support.boxes", json.dumps(plan)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        (folder / "boxes.log").open("a") as log,
        running(*command, cwd=ROOT, stderr=log, **pipes) as process,
    ):
        yield process
