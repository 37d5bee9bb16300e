import socket

import cv2
import numpy as np
import pytest

from edged.config.methods import MethodsConfig
from edged.sim.layout import Layout
from tests.support.brokers import Mosquitto, free_port
from tests.support.commands import edged, invoked, refusal, site_with


def test_check_passes_a_good_file_and_names_every_fault_of_a_bad_one(clip, tmp_path):
    assert "site file: ok" in edged("check", "--config", clip / "site.yaml", check=True).stdout
    done = edged("check", "--config", site_with(clip, tmp_path, site={"id": "+"}, mqt={}))
    assert done.returncode == 2
    assert "site.id" in done.stderr
    assert "did you mean mqtt?" in done.stderr
    assert "No such file" in refusal("check", "--config", tmp_path / "absent.yaml")


def test_check_warns_of_a_line_at_the_edge_and_draws_a_grid(clip, tmp_path):
    road = Layout(stretch_m=(12.0, 26.0, 60.0)).site()["road"]
    road["count_line"] = [[0, 355], [639, 355]]
    road["lanes"] = road["lanes"][1:3]
    road["calibration"] = Layout().site()["road"]["calibration"]  # with marks inside the picture
    site, grid = site_with(clip, tmp_path, road=road), tmp_path / "grid.png"
    printed = edged("check", "--config", site, "--grid", grid, check=True).stdout
    assert "warning: lane 2: the count line is too near the picture's edge" in printed
    assert "error 0.00 m over 4 points" in printed
    assert np.all(cv2.imread(str(grid)) > (-1, 235, 235), axis=2).mean() > 0.001


def test_a_live_check_that_passes(broker, clip, usb_camera, tmp_path):
    camera, mqtt = {"source": "/dev/video-edged-test"}, {"port": broker.config.port}
    site = site_with(clip, tmp_path, camera=camera, mqtt=mqtt)
    done = edged("check", "--config", site, "--live", env=usb_camera)
    assert done.returncode == 0, done.stderr
    assert "camera: ok (640x360)" in done.stdout
    assert "broker: ok" in done.stdout


def test_a_live_check_names_all_that_fails(clip, tmp_path):
    site = site_with(clip, tmp_path, camera={"source": "/dev/absent"}, mqtt={"port": free_port()})
    done = edged("check", "--config", site, "--live")
    assert done.returncode == 2
    assert "no camera at /dev/absent" in done.stderr
    assert "cannot reach the broker" in done.stderr


def test_a_live_check_of_a_broker_that_refuses_us(clip, tmp_path):
    broker = Mosquitto(tmp_path, anonymous=False).start()
    site = site_with(clip, tmp_path, mqtt={"port": broker.config.port})
    done = edged("check", "--config", site, "--live")
    broker.stop()
    assert "refuses us: Not authorized" in done.stderr


def test_the_demo_shows_what_was_received_beside_the_truth():
    printed = edged("demo", "--seconds", 20, check=True).stdout
    assert " day " in printed
    assert " night " in printed
    assert "incident: wrong_way in lane 1: start" in printed
    rows = [row.split() for row in printed.splitlines()[-4:]]
    received, in_intervals, truth = (sum(int(row[column]) for row in rows) for column in (1, 2, 3))
    assert received == in_intervals == truth > 5


def test_the_demo_on_a_port_that_is_in_use():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "it is in use" in refusal("demo", "--port", taken.getsockname()[1])


def test_a_site_file_cannot_go_to_standard_output(clip):
    for command in ["learn-lanes"], ["calibrate", "--config", clip / "site.yaml"]:
        refused = invoked(*command, clip / "video.mp4", "--out", "-", exit_code=2)
        assert "name a file in place of -" in refused.stderr


def test_simulate_overwrites_nothing(clip):
    assert "is there already" in refusal("simulate", clip)


def test_a_simulated_queue_is_congestion_unless_the_site_turns_that_off(tmp_path):
    edged("simulate", clip := tmp_path / "clip", "--queue", "--seconds", 12, check=True)
    for wanted in (True, False):
        site = site_with(clip, tmp_path, incidents={"congestion": wanted})
        out = tmp_path / "incidents.csv"
        edged("analyze", clip / "video.mp4", "--config", site, "--incidents", out, check=True)
        kinds = {row.split(",")[2] for row in out.read_text().splitlines()[1:]}
        assert kinds == ({"congestion"} if wanted else set())


def test_bench_times_each_stage_by_day_and_night():
    lines = edged("bench", "--height", 360, "--seconds", 2, check=True).stdout.splitlines()
    head = next(at for at, line in enumerate(lines) if "cpu day" in line and "cpu night" in line)
    rows = {line[:22].strip(): list(map(float, line[22:].split())) for line in lines[head + 1 : -4]}
    stages = [figures[0] for name, figures in list(rows.items())[:8]]
    assert min(stages) >= 0
    assert sum(stages) == pytest.approx(rows["in all, ms"][0], abs=0.05)
    assert min(rows["detection, ms"] + rows["frames a second"] + rows["peak memory, MB"]) > 0
    assert "cameras" in rows
    assert lines[-3] == "Methods: {0.day} by day, {0.night} by night.".format(MethodsConfig())


def test_bench_needs_a_site_file_for_a_clip(clip):
    assert "--config" in refusal("bench", "--video", clip / "video.mp4")
