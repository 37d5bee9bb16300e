import copy

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from edged.config import limits
from edged.config.faults import ConfigError
from edged.config.loading import load_config, parse_config
from edged.config.model import Config
from edged.errors import UserError
from edged.road.view import RoadView
from tests.support.paths import ROOT

FULL = (ROOT / "config/full.yaml").read_text()
SITE = yaml.safe_load(FULL)
LANE = ("road", "lanes", 0)
POINTS = ("road", "calibration", "points")


def changed(*edits):
    site = copy.deepcopy(SITE)
    for key, value in edits:
        parent = site
        for part in key[:-1]:
            parent = parent[part]
        parent[key[-1]] = value
    return yaml.safe_dump(site)


def faults(text):
    with pytest.raises(ConfigError) as caught:
        parse_config(text)
    return [str(fault) for fault in caught.value.faults]


def points(pixels, ground):
    return [{"pixel": p, "ground_m": g} for p, g in zip(pixels, ground, strict=True)]


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda p: p.name)
def test_the_examples_load(path):
    road = load_config(path).road
    if path.name in ("box.yaml", "papers.yaml"):
        assert road is None  # a new box learns its lanes
    else:
        assert [lane.id for lane in road.lanes] == ["north", "south"]


def test_the_full_example_has_every_section():
    assert list(SITE) == list(Config.model_fields)


def test_the_full_example_has_the_default_methods():
    assert parse_config(FULL).methods == Config.model_fields["methods"].default


def test_every_real_site_loads(footage):
    views = [RoadView(load_config(path).road.build()) for path in footage.glob("*/site.yaml")]
    assert views
    assert all(len(view.lanes) == len(view.road.lanes) for view in views)


SQUARE = [[0, 0], [0, 9], [9, 0], [9, 9]]
IN_LINE = [[10, 10], [20, 20], [30, 30], [40, 40]]
FAULTS = [
    (("site", "id"), "a/b", "site.id: an id goes into MQTT topics"),
    ((*LANE, "id"), "#", "road.lanes[0].id: an id goes into MQTT topics"),
    ((*LANE, "id"), "south", "road.lanes[1].id: lanes[0] has this id too"),
    ((*LANE, "widht_m"), 3, "road.lanes[0].widht_m: unknown key: did you mean width_m?"),
    ((*LANE, "width_m"), "3,5", "road.lanes[0].width_m: must be a number, with a point"),
    ((*LANE, "width_m"), "nan", "road.lanes[0].width_m: must be a finite number"),
    ((*LANE, "edges", 1), [[320, 70], [320, 273]], "edges: the edges run against each other"),
    ((*LANE, "edges", 1), [[320, 273], [200, 70]], "edges: the edges cross"),
    ((*LANE, "edges", 1), [[320, 273], [320, 99], [320, 70]], "has 2 points and the other 3"),
    ((*LANE, "edges", 1), [[196, 273], [281, 70]], "the two edges are one line"),
    ((*LANE, "edges", 1), [[320, 273], [320, 273]], "an edge ends where it starts"),
    ((*LANE, "edges"), SITE["road"]["lanes"][1]["edges"], "lies on top of lane north"),
    ((*LANE, "edges", 0, 0), [1, 2, 3], "edges[0][0]: give exactly two items"),
    (("road", "count_line", 1), [340, 180], "count_line: misses the middle of lane south"),
    (("road", "count_line", 1), [235, 180], "its two ends are one point"),
    (("road", "frame_size"), [320, 360], "crosses lane south outside the picture"),
    (("road", "frame_size"), [9000, 360], "must be less than or equal to 8192"),
    (("road", "lanes"), [], "road.lanes: too few items"),
    (("road", "lanes"), SITE["road"]["lanes"] * 17, "road.lanes: too many items: the limit is 32"),
    (POINTS, points(IN_LINE, SQUARE), "they lie on one line (pixel)"),
    (POINTS, points(SQUARE, [*IN_LINE[:3], [0, 50]]), "they lie on one line (ground_m)"),
    (POINTS, points(SQUARE, [[0, 0], [0, 9], [8, 9], [9, 0]]), "no two have been swapped"),
    (POINTS, points(SQUARE[:3], SQUARE[:3]), "points: too few items: give at least 4"),
    (("version",), 2, "version: this edged reads version 1"),
    (("site", "timezone"), "Europe", "no such time zone"),
    (("mqtt", "host"), "a..b", "mqtt.host: give a bare host name"),
    (("mqtt",), "broker", "mqtt: must be a section"),
    (("report", "interval_s"), 0, "interval_s: must be greater than or equal to 1"),
    (("methods", "night"), "yolo", "methods.night: must be one of boxes, fusion, network"),
    (("methods", "night"), {"pairng": "rules"}, "night.pairng: unknown key: did you mean pairing?"),
    (("compute", "backend"), "gpu", "must be 'auto', 'cpu' or 'cuda'"),
]


@pytest.mark.parametrize(("key", "value", "expected"), FAULTS, ids=[row[2] for row in FAULTS])
def test_one_mistake_is_one_fault_with_its_key(key, value, expected):
    (fault,) = faults(changed((key, value)))
    assert expected in fault


def test_every_fault_is_reported_at_once_with_its_line():
    text = (
        FULL.replace("id: high-street", "id: high street")
        .replace("loop: false", "loop: false\n  loop: true")
        .replace("- [[320, 273], [320, 70]]", "- [[320, 70], [320, 273]]")
        .replace("[404, 180]", "[330, 180]")
        .replace("frame_size", "framesize")
        .replace("[281, 70], ground_m", "[319.5, 273], ground_m")
    )
    with pytest.raises(ConfigError) as caught:
        parse_config(text)
    assert [row.split(":")[0] for row in str(caught.value).splitlines()] == [
        "the site file has 6 faults",
        "  line 5, site.id",
        "  line 14, camera.loop",
        "  line 21, road.framesize",
        "  line 22, road.count_line",
        "  line 25, road.lanes[0].edges",
        "  line 36, road.calibration.points",
    ]


def test_a_count_line_may_stop_short_of_the_edges():
    config = parse_config(changed((("road", "count_line"), [[250, 180], [390, 181]])))
    assert len(RoadView(config.road.build()).strips) == 1


@pytest.mark.parametrize(
    "saved",
    [
        FULL.encode("utf-8-sig"),
        FULL.encode("utf-16"),
        FULL.encode("utf-16-be"),
        FULL.replace("\n", "\r\n").encode(),
        FULL.replace("\n", " \t\n").encode(),
        FULL.replace("id: north", "id:\u00a0\u201cnorth\u201d").encode(),
        f"# Straße\n{FULL}".encode("cp1252"),
        f"---\n{FULL}---\n".encode(),
    ],
    ids=["bom", "utf-16", "no bom", "crlf", "blanks", "pasted", "code page", "markers"],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(saved, tmp_path):
    (tmp_path / "site.yaml").write_bytes(saved)
    assert load_config(tmp_path / "site.yaml") == parse_config(FULL)


@pytest.mark.parametrize("typed", ["1", "01", "010", "no", "1_000", "1e3", "2024-01-01"])
def test_an_id_stays_as_it_was_typed(typed):
    assert parse_config(FULL.replace("id: north", f"id: {typed}")).road.lanes[0].id == typed


def test_anchors_merges_and_empty_sections():
    text = FULL.replace("- id: north", "- &first\n      id: north").replace("3.5   ", "3.1   ")
    text = text.replace("- id: south", "- <<: *first\n      id: south").replace(
        "interval_s: 60", ""
    )
    config = parse_config(text)
    assert [(lane.id, lane.width_m) for lane in config.road.lanes] == [
        ("north", 3.1),
        ("south", 3.1),
    ]
    assert config.report.interval_s == 60


def test_paths_start_from_the_site_file(tmp_path):
    (tmp_path / "site.yaml").write_text(changed((("camera", "source"), "a.mp4")))
    assert load_config(tmp_path / "site.yaml").camera.source == str(tmp_path / "a.mp4")


BOMB = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12))
UNREADABLE = {
    "is empty": b"# nothing\n",
    "is not a site file": b"- 1\n",
    "is not a text file": b"\x89PNG\x01\x02",
    "line 2: a tab": b"site:\n\tid: a\n",
    "several documents": b"a: 1\n---\nb: 2\n",
    "the limit is 256 KiB": b"#" * (limits.FILE_BYTES + 1),
    "the limit is 16 levels": b"a: " + b"[" * 100_000,
    "nested too deeply": b"a: &a [*a]",
    "too many values": BOMB.encode(),
}


@pytest.mark.parametrize(("expected", "saved"), UNREADABLE.items(), ids=UNREADABLE)
def test_a_file_that_cannot_be_read_says_why(expected, saved, tmp_path):
    (tmp_path / "site.yaml").write_bytes(saved)
    with pytest.raises(UserError, match=expected):
        load_config(tmp_path / "site.yaml")


@pytest.mark.parametrize(
    "text",
    [
        changed((("camera", "source"), "ftp://user:hunter2@camera/")),
        changed((("camera", "source"), "rtsp:/user:hunter2@camera/live")),
        changed((("camera", "source"), "user:hunter2@192.0.2.7/live")),
        changed((("mqtt", "host"), "mqtt://user:hunter2@broker")),
        changed((("mqtt", "password"), "hunter2")),
        "mqtt: {password:hunter2}",
        "mqtt: {password: *hunter2}",
        "mqtt: {password: 'hunter2}",
    ],
)
def test_no_secret_is_quoted(text):
    with pytest.raises(UserError) as caught:
        parse_config(text)
    assert "hunter2" not in str(caught.value)


def keys_in(value, key=()):
    children = value.items() if isinstance(value, dict) else enumerate(value)
    for name, child in children:
        yield (*key, name)
        if isinstance(child, dict | list):
            yield from keys_in(child, (*key, name))


ANY_VALUE = st.recursive(
    st.none() | st.booleans() | st.integers(-50, 700) | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=6,
)
PIXEL = st.lists(st.integers(-40, 400), min_size=2, max_size=2)


def refused_or_usable(text):
    try:
        config = parse_config(text)
    except UserError as error:
        return bool(str(error))
    if config.road is None:
        return config.camera is not None  # to learn one from
    view = RoadView(config.road.build())
    return bool(abs(view.sample_points((64, 36))).max() < 1e7)


@settings(max_examples=200)
@given(st.sampled_from(list(keys_in(SITE))), ANY_VALUE)
def test_any_value_anywhere_is_refused_or_usable(key, value):
    assert refused_or_usable(changed((key, value)))


@settings(max_examples=200)
@given(st.lists(st.lists(PIXEL, min_size=3, max_size=3), min_size=2, max_size=2))
def test_any_drawing_is_refused_or_usable(edges):
    line = (("road", "count_line"), [[0, 180], [640, 180]])
    assert refused_or_usable(changed(((*LANE, "edges"), edges), line))
