"""`edged demo`"""

from __future__ import annotations

import errno
import json
import os
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from statistics import fmean
from typing import Any

import click
from iotcore import Broker

from edged.capture.paced import Paced
from edged.cli.demo_history import write_history, zone_at_dusk
from edged.cli.options import seconds_option, seed_option
from edged.cli.outputs import table
from edged.config.model import Config
from edged.config.mqtt import MqttConfig
from edged.config.web import WebConfig
from edged.errors import UserError
from edged.remote_config.store import ConfigStore
from edged.service.daemon import run_daemon
from edged.service.signals import caught_signals
from edged.sim.layout import Layout, lane_id
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.showcase import EndlessCamera, showcase_scene
from edged.sim.traffic import Vehicle
from edged.uplink.messages import Message
from edged.uplink.subscriber import subscription
from edged.web.hosting import WebUiHost

SITE = "demo"
LOOPBACK = "127.0.0.1"
INTERVAL_S = 10
SAME_VEHICLE_S = 0.5
LAST_MESSAGE_S = 5.0
WATCHED_HEIGHT_PX = 540
SPEED_LIMIT_KMH = 90


@click.command()
@seconds_option
@seed_option
@click.option("--port", type=click.IntRange(1, 65535), help="Broker port. Default: a free one.")
@click.option("--web-port", type=click.IntRange(1, 65535), help="Web UI port. Default: a free one.")
def demo(seconds: int, seed: int, port: int | None, web_port: int | None) -> None:
    """Run the daemon on a simulated road, from day into night, with a broker on loopback.

    In a terminal it then goes on until Ctrl-C, so that there is time to look at the web UI.
    """
    stays_up = sys.stdout.isatty()
    scene = showcase_scene(
        Layout().zoomed(WATCHED_HEIGHT_PX) if stays_up else Layout(), seconds, seed
    )
    audience = DemoSubscriber(scene)
    web = WebConfig(port=_free(web_port, "--web-port"), setup=True)
    audience.closing_words = f"The web UI stays at {web.url} until Ctrl-C." if stays_up else None
    with (
        caught_signals() as signals,
        _embedded_broker(port) as mqtt,
        tempfile.TemporaryDirectory() as state_dir,
        subscription(mqtt, f"edged/{SITE}/#", audience.receive),
    ):
        config = _config(scene.layout, {"mqtt": mqtt, "web": web, "state_dir": state_dir})
        click.echo(
            f"A simulated road, from day into night in {seconds} s, with a made-up past week."
        )
        click.echo(f"Watch it at {web.url}{'  (Ctrl-C ends it)' * stays_up}")
        click.echo(f"Received on edged/{SITE}/# from the broker at {mqtt.host}:{mqtt.port}:\n")
        camera = EndlessCamera(scene) if stays_up else SimulatedCamera(scene)
        write_history(config, scene, _now_ms())
        run_daemon(ConfigStore(config), Paced(camera), signals, WebUiHost())
        audience.offline.wait(LAST_MESSAGE_S)
    if not (signals.stop or stays_up):
        click.echo(f"\n{audience.summary()}")


def _config(layout: Layout, sections: dict[str, Any]) -> Config:
    tree = layout.site(SITE) | sections
    tree["report"] = {"interval_s": INTERVAL_S}
    tree["site"] |= {
        "name": "Demo Road",
        "place": "Simulated traffic",
        "timezone": zone_at_dusk(_now_ms()),
        "speed_limit": SPEED_LIMIT_KMH,
    }
    for lane, direction in zip(tree["road"]["lanes"], layout.directions, strict=True):
        lane["direction"] = "outbound" if direction > 0 else "inbound"
    return Config.model_validate(tree)


def _now_ms() -> int:
    return time.time_ns() // 1_000_000


def _free(port: int | None, option: str) -> int:
    try:
        with socket.create_server((LOOPBACK, port or 0)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        cause = "it is in use" if error.errno == errno.EADDRINUSE else os.strerror(error.errno or 0)
        raise UserError(f"cannot listen on port {port}: {cause}; choose another {option}") from None


@contextmanager
def _embedded_broker(port: int | None) -> Iterator[MqttConfig]:
    free_port = _free(port, "--port")
    with Broker(port=free_port, listen=LOOPBACK):
        yield MqttConfig(host=LOOPBACK, port=free_port, version="3.1.1")


class DemoSubscriber:
    """Prints what a subscriber receives, beside the simulator's ground truth."""

    def __init__(self, scene: Scene) -> None:
        self.offline = threading.Event()
        # If the road goes on after the scene, the summary is printed with these, and then nothing.
        self.closing_words: str | None = None
        self._is_over = False
        self._scene = scene
        self._unseen = list(scene.vehicles)
        self._received: dict[str, list[dict[str, Any]]] = {"vehicle": [], "interval": []}

    def receive(self, message: Message) -> None:
        kind, fields = message.kind, json.loads(message.payload)
        if kind == "status" and fields["state"] == "offline":
            self.offline.set()
        if self._is_over or (kind == "vehicle" and fields["offset_s"] > self._scene.seconds):
            self._close()
            return
        if kind in self._received:
            self._received[kind].append(fields)
        if kind == "vehicle":
            seen = _described(fields["class"], fields["speed_kmh"])
            true = self._take_truth(fields["lane"], fields["offset_s"])
            truth = _described(true.vehicle_class, true.speed_kmh) if true else "no such vehicle"
            where = f"{fields['offset_s']:5.1f} s  {fields['mode']:<5}  lane {fields['lane']}"
            click.echo(f"{where}  {seen}    truth: {truth}")
        elif kind == "incident":
            place = f" in lane {fields['lane']}" if fields["lane"] else ""
            click.echo(f"incident: {fields['kind']}{place}: {fields['state']}")

    def _close(self) -> None:
        if self.closing_words and not self._is_over:
            click.echo(f"\n{self.summary(with_intervals=False)}\n\n{self.closing_words}")
        self._is_over = True

    def summary(self, with_intervals: bool = True) -> str:
        """Return a table of each lane. While the daemon runs on, its intervals are not all in."""
        rows: list[list[object]] = [
            ["lane", "vehicles", "in intervals", "truth", "mean km/h", "true km/h"]
        ]
        for lane in range(len(self._scene.layout.directions)):
            vehicles, intervals = (
                [fields for fields in self._received[kind] if fields["lane"] == lane_id(lane)]
                for kind in ("vehicle", "interval")
            )
            truth = [vehicle.speed_kmh for vehicle in self._scene.vehicles if vehicle.lane == lane]
            counts = len(vehicles), sum(fields["count"] for fields in intervals), len(truth)
            speeds = [fields["speed_kmh"] for fields in vehicles if fields["speed_kmh"] is not None]
            rows.append([lane_id(lane), *counts, _mean(speeds), _mean(truth)])
        return table(rows if with_intervals else [row[:2] + row[3:] for row in rows])

    def _take_truth(self, lane: str, offset_s: float) -> Vehicle | None:
        for vehicle in self._unseen:
            if (
                lane_id(vehicle.lane) == lane
                and abs(vehicle.crossing_s - offset_s) < SAME_VEHICLE_S
            ):
                self._unseen.remove(vehicle)
                return vehicle
        return None


def _described(vehicle_class: str, speed_kmh: float | None) -> str:
    return f"{vehicle_class:<9} {'-' if speed_kmh is None else speed_kmh:>5} km/h"


def _mean(speeds: Sequence[float]) -> str | None:
    return f"{fmean(speeds):.1f}" if speeds else None
