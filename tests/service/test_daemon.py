"""`edged run`, against a real mosquitto."""

import signal
import subprocess

import pytest

from edged.uplink.messages import Message
from tests.support.brokers import Inbox, wait_until
from tests.support.commands import (
    daemon_on,
    edged,
    read_events,
    refusal,
    running,
    site_with,
    without_stamps,
)
from tests.support.daemons import assert_intervals_add_up, site_on


def analyzed(clip, folder):
    video, events = next(clip.glob("video.*")), folder / "events.jsonl"
    edged("analyze", video, "--config", clip / "site.yaml", "--events", events, check=True)
    return without_stamps(read_events(events))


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
    with broker.listening() as inbox, daemon_on(site) as daemon:
        wait_until(lambda: inbox.of("vehicle"))
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(30) == 0
        inbox.wait_for_offline()
    assert_intervals_add_up(inbox)


def test_a_killed_daemon_leaves_its_will_retained(broker, clip, tmp_path):
    with broker.listening() as inbox:
        with daemon_on(site_on(broker, clip, tmp_path)):
            wait_until(lambda: inbox.of("status"))
        inbox.wait_for_offline()
    with broker.listening() as later:
        later.wait_for_offline()


def test_with_no_broker_it_counts_on_and_delivers_next_time(stopped_broker, clip, tmp_path):
    site = site_on(stopped_broker, clip, tmp_path)
    done = edged("run", "--config", site)
    assert done.returncode == 0
    assert done.stderr.count("cannot reach") == 1
    assert "for the next run" in done.stderr
    expected = analyzed(clip, tmp_path)
    with stopped_broker.start().listening() as inbox, daemon_on(site):
        wait_until(lambda: len(inbox.of("vehicle")) >= len(expected))
    assert without_stamps(inbox.of("vehicle"))[: len(expected)] == expected


@pytest.mark.parametrize(
    ("camera", "cause"),
    [
        (None, "camera.source is missing"),
        ({"source": "absent.mp4"}, "No such file"),
    ],
)
def test_a_source_that_is_not_there(camera, cause, clip, tmp_path):
    assert cause in refusal("run", "--config", site_with(clip, tmp_path, camera=camera))


def test_a_reload_takes_a_good_file_and_a_bad_one_changes_nothing(broker, clip, tmp_path):
    camera = {"source": str(clip / "video.mp4"), "loop": True}
    site = site_on(broker, clip, tmp_path, camera=camera)
    good = site.read_text()
    with broker.listening() as inbox, daemon_on(site, stderr=subprocess.PIPE, text=True) as daemon:
        wait_until(lambda: inbox.of("vehicle"))
        site.write_text(good.replace("interval_s: 2", "interval_s: soon"))
        daemon.send_signal(signal.SIGHUP)
        next(line for line in daemon.stderr if "the reload is refused" in line)
        site.write_text(
            good.replace("id: '4'", "id: kerb").replace("interval_s: 2", "interval_s: 1")
        )
        daemon.send_signal(signal.SIGHUP)
        wait_until(lambda: any(one["lane"] == "kerb" for one in inbox.of("interval")))
        daemon.terminate()
        inbox.wait_for_offline()
    assert [one["config"]["report"]["interval_s"] for one in inbox.of("current")] == [2, 1]
    assert_intervals_add_up(inbox)


def test_the_history_is_exported_and_surveyed_while_the_daemon_runs(broker, clip, tmp_path):
    site = site_on(broker, clip, tmp_path, camera={"source": str(clip / "video.mp4"), "loop": True})
    assert "cannot read the history" in refusal(
        "export", "vehicles", "--config", site, "--out", "x"
    )
    with broker.listening() as inbox, daemon_on(site):
        wait_until(lambda: len(inbox.of("vehicle")) > 1)
        sent = [vehicle["id"] for vehicle in inbox.of("vehicle")]
        edged("export", "vehicles", "--config", site, "--out", tmp_path / "v.csv", check=True)
        printed = edged("survey", "--config", site, check=True).stdout
    assert all(one in (tmp_path / "v.csv").read_text() for one in sent)
    assert int(printed.splitlines()[1].split()[2]) >= len(sent)
