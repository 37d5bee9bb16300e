"""What must not grow, and what must not be written, as the days go by."""

import gc
from contextlib import closing

from edged.config.model import Config
from edged.service.feed import Feed
from edged.service.setup import Setup
from edged.service.station import Station
from edged.sim.layout import Layout
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.traffic import Vehicle
from edged.traffic.passages import Passage
from edged.uplink.outbox import Outbox
from edged.vision.tracking import Track
from tests.support.brokers import free_port

LAYOUT = Layout((-1,))


def alive(kind):
    gc.collect()
    return sum(type(one) is kind for one in gc.get_objects())


def run(scene, outbox):
    settings = {"mqtt": {"port": free_port()}, "report": {"interval_s": 10}}
    camera = SimulatedCamera(scene)
    camera.live = False
    with closing(Feed(camera)) as feed:
        station = Station(Setup.of(Config.model_validate(LAYOUT.site() | settings)), feed, outbox)
        for frame in feed:
            station.take(frame)
    station.courier.close(0)
    return station


def test_nothing_is_written_for_a_frame(tmp_path):
    outbox, statements = Outbox(tmp_path / "outbox"), []
    outbox._store.set_trace_callback(statements.append)
    run(Scene(LAYOUT, [], 12), outbox)
    assert 0 < statements.count("COMMIT") < 10


def test_vehicles_that_have_gone_are_let_go(tmp_path):
    before = alive(Track), alive(Passage)
    vehicles = [Vehicle(0, -1, 2 + n, 80) for n in range(80)]
    station = run(Scene(LAYOUT, vehicles, 83, frame_rate=8), Outbox(tmp_path / "outbox"))
    assert station.courier.backlog >= 80
    assert alive(Track) - before[0] < 20
    assert alive(Passage) - before[1] < 20
