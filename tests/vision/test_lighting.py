from datetime import datetime
from itertools import groupby
from typing import NamedTuple

import cv2
import numpy as np
import pytest

from edged.kernels.hsv import CpuHistograms
from edged.sim.layout import Layout
from edged.sim.scene import Scene, SimulatedCamera
from edged.vision.lighting import (
    LightingSwitch,
    hsv_rule,
    night_score,
)
from edged.vision.lighting_features import lighting_features
from edged.vision.sun import sun_height_deg
from tests.support.commands import edged, refusal


class Scored(NamedTuple):
    """A frame whose strongest cue has this score."""

    score: float

    def night_cues(self):
        return {"a cue": self.score}


DAY, NIGHT = Scored(0.5), Scored(2.0)


def measured(image):
    return lighting_features(*CpuHistograms(image.shape[1::-1]).run(image))


def plain(colour):
    return np.full((288, 384, 3), colour, np.uint8)


def lit_road(lamp):
    image = plain(140)
    image[:100] = 70
    rows, columns = np.mgrid[:288, :384]
    halo = 185 * np.exp(-((rows - 50) ** 2 + (columns - 200) ** 2) / (2 * 10**2))
    return (image + halo[..., None] * lamp).astype(np.uint8)


@pytest.mark.parametrize(
    ("image", "bare", "helped"),
    [
        (plain((20, 35, 50)), True, True),
        (plain((200, 190, 170)), False, False),
        (plain(100), True, False),
        (plain((40, 120, 200)), False, True),
        (plain((50, 25, 10)), False, True),
        (lit_road(lamp=1), False, True),
        (lit_road(lamp=0), False, False),
    ],
    ids=["dim", "bright", "a grey day", "sodium", "blue dusk", "a lit road", "a dark cloud"],
)
def test_the_hsv_rule_and_the_other_night_cues(image, bare, helped):
    assert (hsv_rule(measured(image)) > 1, night_score(measured(image)) > 1) == (bare, helped)


def modes(looks, method="auto", sun=None):
    switch, seen = LightingSwitch(method, lambda _: sun), []
    for index, measures in enumerate(looks):
        if switch.is_due(index / 2):
            switch.update(measures, index / 2)
        seen.append(switch.mode)
    return [mode for mode, _ in groupby(seen)]


def test_the_first_picture_sets_the_mode_and_only_a_lasting_change_moves_it():
    assert modes([NIGHT]) == ["night"]
    assert modes(([NIGHT] * 12 + [DAY] * 8) * 20) == ["night"]
    assert modes([NIGHT] * 5 + [DAY] * 12) == ["night", "day"]


@pytest.mark.parametrize(("second", "wait_s"), [(NIGHT, 2.0), (DAY, 0.5)])
def test_only_a_switch_in_doubt_looks_often(second, wait_s):
    switch = LightingSwitch("auto", lambda _: None)
    switch.update(NIGHT, 0)
    switch.update(second, 10)
    assert (switch.is_due(9.9 + wait_s), switch.is_due(10 + wait_s)) == (False, True)


def test_a_long_flickering_dusk_switches_once():
    scores = np.linspace(0.6, 1.4, 3000) + 0.08 * np.sin(np.arange(3000) / 20)
    assert modes(map(Scored, scores)) == ["day", "night"]


def test_a_forced_mode_and_the_bare_rule():
    assert modes([DAY] * 30, "night") == ["night"]
    assert modes([NIGHT] * 30, "day") == ["day"]
    assert modes([measured(plain(100))], "hsv_rule") == ["night"]


def test_the_sun_decides_a_borderline_frame_but_not_a_tunnel():
    doubtful = Scored(0.9)
    assert [modes([doubtful], sun=sun) for sun in (None, 30, -20)] == [["day"], ["day"], ["night"]]
    assert modes([NIGHT], sun=60) == ["night"]
    assert modes([DAY], sun=-30) == ["day"]


@pytest.mark.parametrize(
    ("light", "disturb"),
    [
        ("night", lambda image: cv2.add(image, plain(170))),
        ("day", lambda image: cv2.convertScaleAbs(image, alpha=0.25)),
    ],
    ids=["glare", "exposure jump"],
)
def test_a_short_disturbance_does_not_flip_it(light, disturb):
    image = cv2.resize(SimulatedCamera(Scene(Layout(), [], 1, light)).draw(0), (384, 288))
    usual, disturbed = measured(image), measured(disturb(image))
    assert modes([disturbed]) != [light]
    assert modes([usual] * 4 + [disturbed] * 8 + [usual] * 4) == [light]


def test_a_cloud_does_not_flip_it():
    image = SimulatedCamera(Scene(Layout(), [], 1)).draw(0)
    assert modes([measured(image)] + [measured(cv2.convertScaleAbs(image, alpha=0.6))] * 200) == [
        "day"
    ]


@pytest.mark.parametrize(
    ("lat", "lon", "when", "height"),
    [
        (51.5, 0, "2026-06-21T12:02", 90 - 51.5 + 23.44),
        (51.5, 0, "2026-12-21T23:58", -90 + 51.5 - 23.44),
        (0, 90, "2026-03-20T06:07", 90),
        (0, -90, "2026-03-20T12:07", 0),
    ],
)
def test_the_suns_height_at_solstices_and_an_equinox(lat, lon, when, height):
    utc_s = datetime.fromisoformat(f"{when}+00:00").timestamp()
    assert sun_height_deg(lat, lon, utc_s) == pytest.approx(height, abs=1)


def test_the_command(tmp_path):
    for name, colour in (("grey.png", 100), ("dark.jpg", 15)):
        cv2.imwrite(str(tmp_path / name), plain(colour))
    (tmp_path / "empty.jpg").touch()
    done = edged("lighting", "grey.png", "empty.jpg", "dark.jpg", cwd=tmp_path)
    rows = [line.split(" ") for line in done.stdout.splitlines()]
    assert [row[:2] for row in rows] == [["grey.png", "day"], ["dark.jpg", "night"]]
    assert "dark=1.00" in rows[1]
    assert (done.returncode, done.stderr) == (
        2,
        "Error: empty.jpg is not a picture that can be decoded\n",
    )
    assert edged("lighting", "--bare", "grey.png", cwd=tmp_path).stdout.split()[1] == "night"
    assert "No such file" in refusal("lighting", tmp_path / "absent.jpg")


def test_real_stills(footage):
    pictures = [
        path
        for kind in ("day", "night")
        for path in (footage.parent / "stills" / kind).glob("*.jpg")
    ]
    said = [
        line.split()[1] for line in edged("lighting", *pictures, check=True).stdout.splitlines()
    ]
    assert (
        np.mean([mode == path.parent.name for mode, path in zip(said, pictures, strict=True)])
        >= 0.95
    )
