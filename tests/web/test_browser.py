"""A technician's visits, in real Chromium."""

import subprocess
from statistics import median

import pytest
import yaml
from playwright.sync_api import expect

from tests.support.brokers import Mosquitto, wait_until
from tests.support.pages import ask, chromium, serving
from tests.support.paths import ROOT
from tests.support.visits import (
    MARKUP,
    drag,
    fits_the_screen,
    on_road,
    press,
    set_up_a_new_box,
)

OVER_45_MPH = """async (speeds) => {
  const { followSite, isOverLimit } = await import("./static/format.js");
  followSite({ timezone: "UTC", speed_unit: "mph", speed_limit: 45 });
  return speeds.map(isOverLimit);
}"""


def test_from_a_new_box_to_speeds_on_mqtt_by_phone(busy_clip, tmp_path):
    (password := tmp_path / "password").write_text("s3cret")
    users = tmp_path / "users"
    subprocess.run(["mosquitto_passwd", "-c", "-b", users, "box", "s3cret"], check=True)
    client = {"username": "box", "password_file": str(password)}
    new = yaml.safe_load((ROOT / "config/box.yaml").read_text())
    sections = {"road": None, "site": new["site"], "mqtt": new["mqtt"]}
    with (
        Mosquitto(tmp_path, f"password_file {users}", anonymous=False, **client) as broker,
        broker.listening() as inbox,
        serving(broker, busy_clip, tmp_path, {"setup": True}, **sections) as box,
        chromium("phone") as tab,
    ):
        tab.goto(f"http://127.0.0.1:{box.port}/")
        sights = []
        set_up_a_new_box(
            tab,
            broker.config.port,
            ("box", "s3cret"),
            lambda _: sights.append(fits_the_screen(tab)),
        )
        assert all(sights)
        press(tab, "Start")
        tab.locator("#tap").tap()
        press(tab, "Stop")
        expect(tab.locator("#check-result .tile").first).to_have_text("You1")
        tab.goto("about:blank")  # an open page takes the CPU that the daemon needs
        wait_until(lambda: any(one["speed_kmh"] for one in inbox.of("vehicle")), 200)
    assert {one["site"] for one in inbox.of("vehicle")} == {"a13-west"}
    assert not any(one["wrong_way"] for one in inbox.of("vehicle"))
    assert 45 < median(filter(None, (one["speed_kmh"] for one in inbox.of("vehicle")))) < 100
    assert "s3cret" not in str(inbox)


def test_the_editor_and_the_charts_with_a_mouse_and_keys(broker, busy_clip, tmp_path):
    def road():
        return ask(box.port, "/api/live").json["road"]

    with (
        serving(broker, busy_clip, tmp_path) as box,
        chromium("desktop") as tab,
    ):
        before, said = road(), tab.locator("#said")
        tab.goto(f"http://127.0.0.1:{box.port}/#lanes")
        names = tab.get_by_label("Lane", exact=True)
        expect(names).to_have_count(3)
        expect(tab.get_by_role("link", name="Set-up")).to_be_hidden()
        press(tab, "Pause")
        names.first.fill(MARKUP)
        expect(tab.locator("[data-faults='lanes.0']")).to_contain_text("letters, digits")
        press(tab, "Save")
        expect(said).to_contain_text("Not saved")
        names.first.fill("kerb")
        tab.get_by_label("Direction").first.fill(MARKUP)
        tab.get_by_label("Two-way").first.check()
        press(tab, "Remove", 2)
        press(tab, "Undo")
        tab.get_by_label("Count line, end 1").press("Shift+ArrowLeft")
        expect(tab.locator("#magnifier")).to_be_visible()
        start = on_road(1.5, 20)
        drag(tab, start, (start[0], start[1] + 8))
        press(tab, "Save")
        expect(said).to_contain_text("Saved")
        saved = road()
        assert saved["count_line"][0][0] == pytest.approx(before["count_line"][0][0] - 10, abs=1)
        for new, old, shift in zip(saved["lanes"], before["lanes"], (0, 8, 0), strict=True):
            assert new["edges"][0][0][1] == pytest.approx(old["edges"][0][0][1] + shift, abs=1)

        tab.get_by_role("link", name="Live").click()
        expect(tab.locator("#totals")).to_contain_text(f"Opposite to {MARKUP}")
        expect(tab.locator("#vehicles")).to_contain_text("kerb")
        assert tab.evaluate(OVER_45_MPH, [72.4, 74.0]) == [False, True]
        tab.get_by_role("link", name="Traffic").click()
        expect(tab.locator("#flow-chart .legend")).to_contain_text(f"Opposite to {MARKUP}")
        tab.locator("#flow-chart").press("Home")
        expect(tab.locator("#flow-chart .tip")).to_contain_text("no counts for this time")

        tab.get_by_role("link", name="Lanes").click()
        press(tab, "Flip", 1)
        press(tab, "Save")
        wait_until(lambda: road() != saved, 120)
        press(tab, "Undo the save")
        wait_until(lambda: road() == saved, 120)
        tab.get_by_role("link", name="Health").first.click()
        expect(tab.locator("#figures")).to_contain_text("Saved on this page")
        box.process.kill()
        expect(tab.locator("#offline")).to_be_visible()
