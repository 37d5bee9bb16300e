"""`edged run`, against a real mosquitto."""

import signal
import subprocess
from contextlib import contextmanager
from itertools import pairwise

import pytest

from edged.uplink.messages import Message
from tests.support.brokers import Inbox, wait_until
from tests.support.commands import EDGED, edged, read_events, refusal, site_with, without_stamps


def site_on(broker, clip, folder, **sections):
    mqtt = {"port": broker.config.port}
    return site_with(clip, folder, mqtt=mqtt, report={"interval_s": 2}, **sections)


@contextmanager
def running(*command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def analyzed(clip, folder):
    video, events = next(clip.glob("video.*")), folder / "events.jsonl"
    edged("analyze", video, "--config", clip / "site.yaml", "--events", events, check=True)
    return without_stamps(read_events(events))


def assert_intervals_add_up(inbox):
    vehicles, intervals = inbox.of("vehicle"), inbox.of("interval")
    assert sum(interval["count"] for interval in intervals) == len(vehicles) > 0
    assert len({message["id"] for message in vehicles + intervals}) == len(vehicles + intervals)
    for lane in {interval["lane"] for interval in intervals}:
        own = [interval for interval in intervals if interval["lane"] == lane]
        times = [vehicle["time"] for vehicle in vehicles if vehicle["lane"] == lane]
        assert all(first["end"] == second["start"] for first, second in pairwise(own))
        for interval in own:
            assert interval["count"] == sum(
                interval["start"] <= at < interval["end"] for at in times
            )


@pytest.mark.parametrize("name", [None, "night-sodium-a"], ids=["simulated", "real"])
def test_mosquitto_sub_receives_what_analyze_finds(name, broker, tmp_path, request):
    clip = request.getfixturevalue("footage") / name if name else request.getfixturevalue("clip")
    listen = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(broker.config.port), "-q", "1", "-v"]
    subprocess.run(
        ["mosquitto_pub", *listen[1:5], "-t", "edged/ready", "-r", "-m", "1"], check=True
    )
    inbox = Inbox()
    with running(*listen, "-t", "edged/#", stdout=subprocess.PIPE, text=True) as subscriber:
        assert subscriber.stdout.readline() == "edged/ready 1\n"
        done = edged("run", "--config", site_on(broker, clip, tmp_path))
        assert done.returncode == 0, done.stderr
        while inbox.of("status")[-1:] != [{"state": "offline"}]:
            inbox.append(Message(*subscriber.stdout.readline().rstrip().split(" ", 1)))
    assert without_stamps(inbox.of("vehicle")) == analyzed(clip, tmp_path)
    assert_intervals_add_up(inbox)
    assert inbox.of("status") == [{"state": "online"}, {"state": "offline"}]
    health, vehicle = inbox.of("health")[0], inbox.of("vehicle")[0]
    assert (health["dropped_frames"], health["mode"]) == (0, vehicle["mode"])
    assert f"edged/{vehicle['site']}/lanes/{vehicle['lane']}/vehicle" in dict(inbox)


def test_sigterm_sends_the_cut_interval(broker, clip, tmp_path):
    camera = {"source": str(clip / "video.mp4"), "loop": True}
    site = site_on(broker, clip, tmp_path, camera=camera)
    with broker.listening() as inbox, running(*EDGED, "run", "--config", site) as daemon:
        wait_until(lambda: inbox.of("vehicle"))
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(30) == 0
        inbox.wait_for_offline()
    assert_intervals_add_up(inbox)


def test_a_killed_daemon_leaves_its_will_retained(broker, clip, tmp_path):
    with broker.listening() as inbox:
        with running(*EDGED, "run", "--config", site_on(broker, clip, tmp_path)):
            wait_until(lambda: inbox.of("status"))
        inbox.wait_for_offline()
    with broker.listening() as later:
        later.wait_for_offline()


def test_with_no_broker_it_counts_on_and_delivers_next_time(stopped_broker, clip, tmp_path):
    site = site_on(stopped_broker, clip, tmp_path)
    done = edged("run", "--config", site)
    assert done.returncode == 0
    assert done.stderr.count("cannot be reached") == 1
    assert "for the next run" in done.stderr
    expected = analyzed(clip, tmp_path)
    with stopped_broker.start().listening() as inbox, running(*EDGED, "run", "--config", site):
        wait_until(lambda: len(inbox.of("vehicle")) >= len(expected))
    assert without_stamps(inbox.of("vehicle"))[: len(expected)] == expected


def test_a_usb_camera_is_counted_until_it_is_unplugged(broker, clip, usb_camera, tmp_path):
    site = site_on(broker, clip, tmp_path, camera={"source": "/dev/video-edged-test"})
    with broker.listening() as inbox:
        done = edged("run", "--config", site, env=usb_camera)
        inbox.wait_for_offline()
    assert done.returncode == 2
    assert "gives no frames" in done.stderr.splitlines()[-1]
    lanes = [
        sorted(v["lane"] for v in run) for run in (inbox.of("vehicle"), analyzed(clip, tmp_path))
    ]
    assert lanes[0] == lanes[1]
    assert_intervals_add_up(inbox)


@pytest.mark.parametrize(
    ("camera", "cause"),
    [
        (None, "camera.source is missing"),
        ({"source": "/dev/v4l/by-id/absent"}, "there is no camera at"),
        ({"source": "/dev/null"}, "it is no camera"),
        ({"source": "absent.mp4"}, "No such file"),
    ],
)
def test_a_source_that_is_not_there(camera, cause, clip, tmp_path):
    assert cause in refusal("run", "--config", site_with(clip, tmp_path, camera=camera))
