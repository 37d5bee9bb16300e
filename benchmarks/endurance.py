"""Measure what a year of running needs. Needs mosquitto. Run from the checkout's root:

    python -m benchmarks.endurance backlog|writes|vehicles|chaos

backlog   drains a week of a busy six-lane site to a broker on loopback
writes    the bytes that such a site writes to disk a day
vehicles  memory and frame time over 100,000 simulated vehicles, from pictures to the broker
chaos     200 kills of the daemon, with broker outages, at seeded random moments
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OPENCV_FOR_THREADS_NUM"] = "1"

import sys
import tempfile
import time
from contextlib import closing
from itertools import count
from pathlib import Path

from edged.capture.source import Frame
from edged.config.model import Config, StoreConfig
from edged.service import host
from edged.service.feed import FrameFeed
from edged.service.pipeline_runner import CHECKPOINT_PERIOD_S, PipelineRunner
from edged.service.resolved_config import ResolvedConfig
from edged.sim.layout import Layout
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.traffic import Vehicle
from edged.traffic.intervals import IntervalCounter
from edged.traffic.passages import Passage
from edged.uplink.messages import event_message
from edged.uplink.outbox import MAIN_QUEUE, Outbox
from edged.uplink.outbox_writer import OutboxWriter
from edged.uplink.publisher import Publisher
from tests.support.brokers import Mosquitto
from tests.support.chaos import run_chaos

DAY_S = 86_400
LANES = "123456"


def busy_site(seconds: int):
    """A vehicle a second. Gives each second's messages, and the intervals that are open."""
    counter = IntervalCounter(LANES, 60, 0)
    for second in range(seconds):
        passage = Passage(LANES[second % 6], second, "car", 70.0 + second % 40, False, "day", 4.4)
        counter.add(passage)
        events = [passage, *counter.advance(second, "day", LANES[:1])]
        yield [event_message("busy", event, 0, True) for event in events], counter


def backlog(folder: Path, broker: Mosquitto) -> None:
    outbox, batch = Outbox(folder / "outbox"), []
    for second, (messages, _) in enumerate(busy_site(7 * DAY_S), 1):
        batch += messages
        if second % 600 == 0:
            outbox.exchange(batch, [], None)
            batch = []
    print(f"{outbox.backlog} messages, {outbox.used_bytes / 1e6:.0f} MB")
    began, memories = time.monotonic(), []
    publisher = Publisher(broker.config, "busy", outbox, StoreConfig())
    while publisher.backlog:
        time.sleep(1)
        memories.append(host.memory_mb())
    publisher.close(0)
    print(f"drained in {time.monotonic() - began:.0f} s, in {min(memories)} to {max(memories)} MB")


def writes(folder: Path, _broker: Mosquitto) -> None:
    def written() -> int:
        return int(Path("/proc/self/io").read_text().split("write_bytes:")[1].split()[0])

    writer, before = OutboxWriter(Outbox(folder / "outbox"), StoreConfig()), written()
    for messages, counter in busy_site(3600):
        writer.add(messages, counter.snapshot())
        writer.write()
        for back in range(len(messages)):
            writer.mark_acknowledged(MAIN_QUEUE, writer.newest - back)
    print(f"busy: {(written() - before) * 24 / 1e6:.0f} MB written a day")
    print(f"busy: the store grows by {writer.used_bytes * 24 / 1e6:.0f} MB a day")
    before = written()
    for second, (messages, counter) in enumerate(busy_site(3600)):
        if second % CHECKPOINT_PERIOD_S == 0 or messages[1:]:
            writer.add(messages[1:], counter.snapshot())
            writer.write()
    print(f"empty: {(written() - before) * 24 / 1e6:.0f} MB written a day")


class Loop:
    """Six seconds of dense traffic, over and over, as fast as they are taken."""

    live, dropped, rate = False, 0, 8

    def __init__(self, layout: Layout) -> None:
        vehicles = [
            Vehicle(lane, direction, n * 0.75 + lane / 9, 100)
            for lane, direction in enumerate(layout.directions)
            for n in range(-8, 16)
        ]
        scene = Scene(layout, vehicles, 6, frame_rate=self.rate)
        self._images = [frame.image for frame in SimulatedCamera(scene)]

    def __iter__(self):
        return (Frame(self._images[n % len(self._images)], n / self.rate) for n in count())

    def close(self) -> None:
        self._images.clear()


def vehicles(folder: Path, broker: Mosquitto) -> None:
    layout = Layout((1, 1, 1, -1, -1, -1))
    config = Config.model_validate(layout.site() | {"mqtt": broker.config})
    outbox = Outbox(folder / "outbox")
    with closing(FrameFeed(Loop(layout))) as feed:
        runner, frames, due = PipelineRunner(ResolvedConfig.of(config), feed, outbox), 0, 10_000
        began = time.process_time()
        for frame in feed:
            runner.take(frame)
            frames += 1
            if outbox.newest - len(LANES) * (frame.time_s // 60) >= due:
                cost_ms = 1000 * (time.process_time() - began) / frames
                print(
                    f"{due} vehicles: {host.memory_mb()} MB, {cost_ms:.1f} ms a frame", flush=True
                )
                frames, due, began = 0, due + 10_000, time.process_time()
            if due > 100_000:
                break
        runner.publisher.close(5)


def chaos(folder: Path, _broker: Mosquitto) -> None:
    (folder / "chaos").mkdir()
    for name, figure in run_chaos(folder / "chaos", seed=1, kills=200).items():
        print(f"{name}: {figure}")


if __name__ == "__main__":
    runs = {run.__name__: run for run in (backlog, writes, vehicles, chaos)}
    if len(sys.argv) != 2 or sys.argv[1] not in runs:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        mosquitto = Mosquitto(Path(scratch)).start()
        try:
            runs[sys.argv[1]](Path(scratch), mosquitto)
        finally:
            mosquitto.stop()
