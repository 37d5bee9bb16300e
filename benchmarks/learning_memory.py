"""The daemon's memory while it learns lanes, and afterwards.

    python -m benchmarks.learning_memory CLIP...

First it has no lanes and nobody watches. Then it counts in the clip's lanes while a viewer watches
and has pressed Learn. The clip repeats. It needs mosquitto and the `test` extra.
"""

import sys
import tempfile
import time
from pathlib import Path

from benchmarks.viewers import PAGE_PERIOD_S, memory_mb
from edged.cli.outputs import table
from tests.support.brokers import Mosquitto
from tests.support.pages import ask, serving

LONGEST_S, AFTERWARDS_S = 180, 15


def is_learning(port, watched):
    time.sleep(PAGE_PERIOD_S)
    if not watched:
        return ask(port, "/health").json["road"] == "none"
    assert ask(port, "/api/picture.jpg").status == 200
    return bool(ask(port, "/api/live").json["learning"])


def learn(clip, watched):
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(folder := Path(name)) as broker,
        serving(broker, clip, folder, **({} if watched else {"road": None})) as box,
    ):
        if watched:
            assert ask(box.port, "/api/learn", {"wanted": True}).status == 200
        began_s = time.monotonic()
        while is_learning(box.port, watched) and time.monotonic() - began_s < LONGEST_S:
            pass
        took_s = time.monotonic() - began_s
        time.sleep(AFTERWARDS_S)
        sizes = (memory_mb(box.process, key) for key in ("VmHWM", "VmRSS"))
        return [round(took_s) if took_s < LONGEST_S else "not done", *sizes]


if __name__ == "__main__":
    rows = [["clip", "it", "seconds", "peak MB", "MB afterwards"]]
    for clip in (Path(name).absolute() for name in sys.argv[1:]):
        rows.append([clip.name, "has no lanes", *learn(clip, watched=False)])
        rows.append([clip.name, "counts and is watched", *learn(clip, watched=True)])
    print(table(rows))
