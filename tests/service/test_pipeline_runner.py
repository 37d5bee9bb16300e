"""What a run reports of itself, and what must not grow or be written as the days go by."""

import gc
from contextlib import closing
from dataclasses import replace

from edged.config.model import Config
from edged.service.feed import FrameFeed
from edged.service.pipeline_runner import PipelineRunner
from edged.service.resolved_config import ResolvedConfig
from edged.sim.layout import Layout
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.traffic import Vehicle
from edged.traffic.intervals import downtime
from edged.traffic.passages import Passage
from edged.uplink.outbox import Outbox
from edged.vision.tracking import Track
from tests.support.brokers import free_port

LAYOUT = Layout((-1,))


def alive(kind):
    gc.collect()
    return sum(type(one) is kind for one in gc.get_objects())


def run(scene, outbox, folder, layout=LAYOUT):
    settings = {"mqtt": {"port": free_port()}, "report": {"interval_s": 10}}
    settings["state_dir"] = str(folder)
    camera = SimulatedCamera(scene)
    camera.live = False
    with closing(FrameFeed(camera)) as feed:
        runner = PipelineRunner(
            ResolvedConfig.of(Config.model_validate(layout.site() | settings)), feed, outbox
        )
        for frame in feed:
            runner.take(frame)
    runner.publisher.close(0)
    return runner


def test_nothing_is_written_for_a_frame(tmp_path):
    outbox, statements = Outbox(tmp_path / "outbox"), []
    outbox._store.set_trace_callback(statements.append)
    run(Scene(LAYOUT, [], 12), outbox, tmp_path)
    assert 0 < statements.count("COMMIT") < 10


def test_tracks_and_passages_of_past_vehicles_are_freed(tmp_path, monkeypatch):
    monkeypatch.setattr("edged.service.pipeline_runner.KEPT_PASSAGES", 10)  # for the web UI
    before = alive(Track), alive(Passage)
    vehicles = [Vehicle(0, -1, 2 + n, 80) for n in range(80)]
    runner = run(Scene(LAYOUT, vehicles, 83, frame_rate=8), Outbox(tmp_path / "outbox"), tmp_path)
    assert runner.publisher.backlog >= 80
    assert alive(Track) - before[0] < 20
    assert alive(Passage) - before[1] < 20


def test_the_coverage_in_health_is_the_worst_lanes(tmp_path):
    layout = Layout((1, -1))
    runner = run(Scene(layout, [], 0.1), Outbox(tmp_path / "outbox"), tmp_path, layout)
    assert runner.coverage is None
    for one, coverage in zip(downtime(["1", "2", "removed"], 0, 9), (1, 0.25, 0), strict=True):
        runner.last_intervals[one.lane] = replace(one, coverage=coverage)
    assert runner.coverage == 0.25
