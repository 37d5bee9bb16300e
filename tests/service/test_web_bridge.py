"""The web threads see snapshots, never the main loop's live state."""

from concurrent.futures import ThreadPoolExecutor
from concurrent.futures import TimeoutError as BusyError
from contextlib import closing
from dataclasses import FrozenInstanceError
from types import SimpleNamespace

import pytest

from edged.config.model import Config
from edged.config.state_dir import store_path
from edged.remote_config.reloader import ConfigReloader
from edged.remote_config.store import ConfigStore
from edged.service.feed import FrameFeed
from edged.service.pipeline_runner import PipelineRunner
from edged.service.resolved_config import ResolvedConfig
from edged.service.web_bridge import WebBridge
from edged.sim.layout import Layout
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.traffic import Vehicle
from edged.uplink.outbox import Outbox
from edged.web import editing
from edged.web.views import LiveView
from tests.support.brokers import free_port

LAYOUT = Layout((-1,))


@pytest.fixture
def daemon(tmp_path, monkeypatch):
    """Yield a bridge, and a function that runs the main loop until a condition holds."""
    for name in ("SNAPSHOT_PERIOD_S", "PREVIEW_PERIOD_S"):
        monkeypatch.setattr(f"edged.service.web_bridge.{name}", 0)
    sections = {"mqtt": {"port": free_port()}, "state_dir": str(tmp_path)}
    store = ConfigStore(Config.model_validate(LAYOUT.site() | sections))
    camera = SimulatedCamera(Scene(LAYOUT, [Vehicle(0, -1, 2, 60)], 60, frame_rate=12))
    camera.live = False
    with closing(FrameFeed(camera)) as feed:
        outbox = Outbox(store_path(store.config))
        runner = PipelineRunner(ResolvedConfig.of(store.config), feed, outbox)
        bridge = WebBridge(store, runner, ConfigReloader(store, runner, runner.publisher))

        def run_until(is_done):
            for frame in feed:
                runner.take(frame)
                bridge.tick(frame)
                if is_done():
                    return
            pytest.fail("the clip has ended")

        yield SimpleNamespace(bridge=bridge, run_until=run_until)
        runner.publisher.close(0)


def test_a_snapshot_does_not_change_as_the_loop_goes_on(daemon, monkeypatch):
    bridge = daemon.bridge
    monkeypatch.setattr("edged.service.web_bridge.VIEWER_TIMEOUT_S", 600)
    bridge.watch()
    daemon.run_until(lambda: any(track.confirmed for track, _ in bridge.snapshot.preview.tracks))
    before = bridge.snapshot
    track = next(track for track, _ in before.preview.tracks if track.confirmed)
    state = track.hits, len(track.history), before.frames_processed

    daemon.run_until(lambda: bridge.snapshot.vehicle_counts)
    assert bridge.snapshot.vehicle_counts == {("1", "car"): 1}
    assert before.vehicle_counts == {}
    assert (track.hits, len(track.history), before.frames_processed) == state
    with pytest.raises(FrozenInstanceError):
        before.mode = "night"
    with pytest.raises(TypeError):
        before.health["backlog"] = 9
    with pytest.raises(ValueError, match="read-only"):
        before.preview.image[0, 0] = 0


def test_a_saved_road_is_in_the_snapshot_when_the_save_returns(daemon):
    old_tag = editing.tag_of(daemon.bridge.snapshot.config.road)
    road = LAYOUT.site()["road"]
    road["lanes"][0]["id"] = "north"
    with ThreadPoolExecutor(1) as web_thread:
        saved = web_thread.submit(editing.save, daemon.bridge, road, old_tag)
        daemon.run_until(saved.done)
    snapshot = daemon.bridge.snapshot
    assert (snapshot.config.lane_ids, snapshot.road_origin) == (("north",), "page")
    assert saved.result()["road_tag"] == editing.tag_of(snapshot.config.road)


def test_a_save_that_was_refused_as_busy_is_not_made_later(daemon, monkeypatch):
    monkeypatch.setattr("edged.service.web_bridge.TASK_TIMEOUT_S", 0)
    road = LAYOUT.site()["road"]
    road["lanes"][0]["id"] = "north"
    with pytest.raises(BusyError):
        daemon.bridge.save_road(road)
    daemon.run_until(lambda: True)
    assert daemon.bridge.snapshot.config.lane_ids == ("1",)


def test_a_vehicle_has_one_label_and_is_timed_again_for_the_editor(daemon, monkeypatch):
    def labels():
        shown.append([one["label"] for one in view.body()["tracks"] if one["label"]])
        return daemon.bridge.snapshot.vehicle_counts

    monkeypatch.setattr("edged.service.web_bridge.VIEWER_TIMEOUT_S", 600)
    daemon.bridge.watch()
    view, shown = LiveView(daemon.bridge), []
    daemon.run_until(labels)
    assert max(map(len, shown)) == 1
    timed = [one for frame in shown for one in frame if one["speed_kmh"]]
    assert timed[-1] == {"class": "car", "speed_kmh": pytest.approx(60, abs=3)}

    snapshot, road = daemon.bridge.snapshot, LAYOUT.site()["road"]
    for point in road["calibration"]["points"]:
        point["ground_m"] = [2 * metres for metres in point["ground_m"]]
    trial = editing.trial_speeds(
        road, snapshot.config, snapshot.config.road, snapshot.counted_tracks
    )
    assert [one["speed_kmh"] for one in trial["vehicles"]] == [pytest.approx(120, abs=6)]


def test_with_nobody_watching_no_picture_or_track_is_kept(daemon):
    daemon.run_until(lambda: daemon.bridge.snapshot.vehicle_counts)
    assert (daemon.bridge.snapshot.preview, daemon.bridge.snapshot.counted_tracks) == (None, ())


def test_the_editors_check_keeps_its_field_names(daemon):
    answer = editing.checked(daemon.bridge, LAYOUT.site()["road"])
    assert answer.keys() == {"faults", "facts", "doubts", "grid"}
