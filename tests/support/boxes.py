"""Boxes with no camera: made-up intervals through the real outbox, uplinks and remote config."""

import json
import random
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from edged.config.model import Config
from edged.config.state_dir import store_path
from edged.remote_config.reloader import ConfigReloader
from edged.remote_config.store import ConfigStore
from edged.sim.layout import Layout
from edged.traffic.intervals import IntervalCounter
from edged.traffic.passages import Passage
from edged.uplink.messages import interval_message
from edged.uplink.outbox import Outbox
from edged.uplink.plan import plans_of
from edged.uplink.publisher import Publisher

LAYOUT = Layout((1, -1))
MARCH_MS = 1_772_349_300_000  # 2026-03-01T07:15:00Z


@lru_cache(4)
def _counted(start_ms, seconds, seen, speed_kmh):
    counter = IntervalCounter(["1", "2"], 86_400, start_ms)
    for step in range(4 * seconds + 1):
        counter.advance(step / 4, "day" if seen else None, [])
    for share in (0.2, 0.4, 0.6) if seen else ():
        counter.add(Passage("1", share * seconds, "car", speed_kmh, False, "day"))
    return [replace(one, end_ms=start_ms + 1000 * seconds) for one in counter.finish()]


def intervals(site, start_ms=MARCH_MS, seconds=60, *, seen=True, speed_kmh=50.0):
    """Return a message for each of two lanes. If the road is seen, the first has three cars."""
    return [
        interval_message(site, one, True) for one in _counted(start_ms, seconds, seen, speed_kmh)
    ]


def config_of(site, folder, **sections):
    own = {"state_dir": str(folder), "remote_config": {"enabled": True}}
    return Config.model_validate(LAYOUT.site(site) | own | sections)


class Box:
    """A stand-in for the `PipelineRunner`, with a camera that never gives a frame."""

    camera_up_s = 0.0

    def __init__(self, site, folder, **sections):
        config = config_of(site, folder, **sections)
        self.site, self.settings = site, ConfigStore(config)
        plans = plans_of(self.settings.config)
        self.publisher = Publisher(plans, site, Outbox(store_path(config)), config.store)
        self.changes = ConfigReloader(self.settings, self, self.publisher)

    def apply(self, config):
        self.publisher.change_broker(plans_of(config))

    def close(self, timeout_s=0):
        self.publisher.close(timeout_s)


@contextmanager
def answering(boxes):
    """Let the boxes handle patches inside the block, and close them afterwards."""

    def work():
        while not ended.wait(0.02):
            for box in list(boxes):
                box.changes.step()

    ended, thread = threading.Event(), threading.Thread(target=work)
    thread.start()
    try:
        yield boxes
    finally:
        ended.set()
        thread.join()
        with ThreadPoolExecutor(20) as pool:
            list(pool.map(Box.close, boxes))


def main(folder, hosts, sites, interval_s):
    """Print `ready`, read the start time, and then report until the input closes."""
    # Or hundreds of threads wake every 5 ms to ask for the interpreter, which boxes never share.
    sys.setswitchinterval(0.5)
    boxes = []
    for site in sites:
        login = {"username": site, "password_file": f"{folder}/password", "version": "3.1.1"}
        mqtt = {"host": random.Random(site).sample(hosts, len(hosts)), **login}
        boxes.append(Box(site, Path(folder) / "boxes" / site, mqtt=mqtt))
    while not all(box.publisher.connected for box in boxes):
        time.sleep(0.1)
    print("ready", flush=True)
    start_s, ended = int(input()), threading.Event()
    threading.Thread(target=lambda: (sys.stdin.read(), ended.set())).start()
    while not ended.wait(start_s + interval_s - time.time()):
        for box in boxes:
            box.publisher.publish(intervals(box.site, start_s * 1000, interval_s))
        start_s += interval_s


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
