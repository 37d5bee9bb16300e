"""From install.sh to speeds on MQTT with no shell, in Chromium at each size of screen.

    python -m benchmarks.new_box OUT

It installs into a container with a real systemd, so it needs root and the `test` extra. The CSI
camera is a stand-in that plays a simulated road. The taps of the last step are the simulator's
ground truth. A screenshot of every step and view goes into the folder OUT.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path
from statistics import fmean

import yaml
from playwright.sync_api import expect

from edged.cli.outputs import VideoOutput, table
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.traffic import random_traffic
from tests.support.brokers import Mosquitto, wait_until
from tests.support.cameras import NEW_LIBCAMERA, PI_LISTING
from tests.support.container import booted
from tests.support.installer import INSTALL, fill_share
from tests.support.pages import answers, chromium
from tests.support.visits import LAYOUT, fits_the_screen, press, set_up_a_new_box

SCENE = Scene(LAYOUT, random_traffic(LAYOUT, 30, 1, 1500), 30, frame_rate=15)
PORT, LOGIN, REACTION_S = 8080, ("box", "s3cret"), 0.3
CAMERA_TOOLS = {
    "rpicam-hello": f"cat <<'END'\n{PI_LISTING}END",
    "gst-inspect-1.0": f"[ $1 = libcamerasrc ] && cat <<'END'\n{NEW_LIBCAMERA}END",
    "gst-launch-1.0": "date +%s.%N >/var/lib/edged/began; [[ $* =~ fd=([0-9]+) ]]\n"
    "exec ffmpeg -v fatal -re -stream_loop -1 -i /share/video.mp4 -c:v rawvideo -f matroska "
    "-flush_packets 1 -cluster_time_limit 1 pipe:${BASH_REMATCH[1]}",
}


def tap_the_truth(tab, began):
    """Watch the default direction, which is the first lane, for the whole minute."""
    press(tab, "Start")
    now = time.time()
    first = int((now - began) // SCENE.seconds)
    due = [
        began + SCENE.seconds * loop + one.crossing_s + REACTION_S
        for loop in range(first, first + 4)
        for one in SCENE.vehicles
        if one.lane == 0
    ]
    for at in (at for at in due if now < at < now + 59.8):
        time.sleep(max(0, at - time.time()))
        tab.keyboard.press("Space")
    expect(tab.locator("#check-result .tile")).to_have_count(3)
    return [tile.split()[-1] for tile in tab.locator("#check-result .tile").all_inner_texts()]


def visit(screen, password, root, out):
    """This part runs in the container's network."""

    def look(name):
        tab.wait_for_timeout(700)
        assert fits_the_screen(tab), name
        tab.screenshot(path=f"{out}/{screen}-{len(looked):02}-{name}.png")
        looked.append(name)

    with tempfile.TemporaryDirectory() as name:
        users, secret, looked = Path(name, "users"), Path(name, "secret"), []
        subprocess.run(["mosquitto_passwd", "-c", "-b", users, *LOGIN], check=True)
        secret.write_text(LOGIN[1])
        client = {"username": LOGIN[0], "password_file": str(secret)}
        with (
            Mosquitto(Path(name), f"password_file {users}", anonymous=False, **client) as broker,
            broker.listening() as inbox,
            chromium(screen, http_credentials={"username": "any", "password": password}) as tab,
        ):
            wait_until(lambda: answers(PORT), 120)
            tab.goto(f"http://127.0.0.1:{PORT}/")
            set_up_a_new_box(tab, broker.config.port, LOGIN, look)
            look("check")
            checked = tap_the_truth(tab, float(Path(root, "var/lib/edged/began").read_text()))
            look("checked")
            press(tab, "Finish")
            look("live")
            for view in ("Traffic", "Lanes", "Health"):
                tab.get_by_role("link", name=view).first.click()
                look(view.lower())
                if view == "Traffic":
                    with tab.expect_download() as survey:
                        press(tab, "Survey report")
                    assert b"50 km/h, exceeded by" in survey.value.path().read_bytes()
    speeds = [one["speed_kmh"] for one in inbox.of("vehicle")]
    timed = list(filter(None, speeds))
    print(screen, len(speeds), len(timed), f"{fmean(timed):.1f}", *checked)


def process_in(namespace):
    for link in Path("/proc").glob("[0-9]*/ns/net"):
        with suppress(OSError):
            if os.readlink(link) == namespace:  # noqa: PTH115
                return link.parts[2]
    raise LookupError(namespace)


def main(out):
    out.mkdir(exist_ok=True)
    rows = [["screen", "vehicles on MQTT", "with a speed", "mean km/h", "taps", "box", "agreed"]]
    with tempfile.TemporaryDirectory() as name:
        clip, share, root = Path(name), Path(name, "share"), Path(name, "root")
        (clip / "site.yaml").write_text(yaml.safe_dump(LAYOUT.site()))
        with closing(VideoOutput(clip / "video.mp4", SCENE.frame_rate)) as video:
            for frame in SimulatedCamera(SCENE):
                video.write(frame.image)
        (share / "tools").mkdir(parents=True)
        for tool, script in CAMERA_TOOLS.items():
            (share / "tools" / tool).write_text(f"#!/bin/bash\n{script}\n")
        with booted(root, fill_share(share, clip)) as inside:
            inside("install -D -t /usr/local/bin /share/tools/*")
            printed = inside(f"script --quiet --return --command '{INSTALL}' /dev/null")
            password = re.search(r"password: +(\S+)", printed)[1]
            network = "nsenter", "--net", "--target", process_in(inside("readlink /proc/1/ns/net"))
            for screen in ("desktop", "phone", "sideways"):
                words = *network, sys.executable, "-m", "benchmarks.new_box", screen, password
                rows.append(subprocess.check_output([*words, root, out], text=True).split())
                inside("systemctl stop edged; rm /var/lib/edged/*; systemctl start edged")
    print(f"{table(rows)}\ntrue mean: {fmean(one.speed_kmh for one in SCENE.vehicles):.1f} km/h")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute()) if len(sys.argv) == 2 else visit(*sys.argv[1:])
