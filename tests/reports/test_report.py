"""The report as a page and a workbook, and the inputs that once gave wrong figures in silence."""

import json
from datetime import datetime

import openpyxl
import pytest

from edged.uplink.messages import Message
from edged.uplink.restamping import Restamper
from tests.support.commands import invoked
from tests.support.pages import chromium
from tests.support.surveys import HOSTILE, write_messages, write_site

START = "2026-07-01T07:00+00:00"  # 08:00 in London


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path)


def test_the_workbook_and_the_printed_page_hold_every_table(site, tmp_path):
    events = write_messages(
        tmp_path / "e", "2026-07-01T10:00+00:00", [5, 10, 20, 20, None, 8, 9, 30]
    )
    book, page = tmp_path / "survey.xlsx", tmp_path / "survey.html"
    invoked("survey", events, "--config", site, "--limit", 50, "--csv", book, "--report", page)
    sheets = {sheet.title: list(sheet.iter_rows()) for sheet in openpyxl.load_workbook(book)}
    assert not any(
        cell.data_type == "f" for rows in sheets.values() for row in rows for cell in row
    )

    def rows(title):
        return [[cell.value for cell in row if cell.value is not None] for row in sheets[title]]

    assert ["Vehicles", "102"] in rows("Summary")
    assert [datetime(2026, 7, 1, 11, 15), 0, 9, 1, 10, 44.5] in [
        r[:6] for r in rows("Counts by direction")
    ]
    peaks = [(row[1], row[3].hour, row[5]) for row in rows("Flow and peaks") if HOSTILE in row[2:3]]
    assert peaks == [("morning", 11, 55), ("evening", 12, 47)]
    assert ["Wednesday", 1, 102] in [row[:3] for row in rows("Days")]
    assert ["up to the limit of 50", 65] in [row[:2] for row in rows("Speeds")]
    assert rows("Gaps")[-1][:3] == [datetime(2026, 7, 1, 12), datetime(2026, 7, 1, 12, 15), 15]
    with chromium("desktop") as tab:
        tab.set_content(page.read_text())
        tab.emulate_media(media="print")
        tab.set_viewport_size({"width": 688, "height": 1000})  # A4, less its margins
        assert "vehicles each 15 min, by direction and class" in tab.inner_text("body")
        assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("kind", ["vehicle", "interval"])
def test_one_video_analysed_twice_is_refused(kind, site, tmp_path):
    first = write_messages(tmp_path / "first", START, [20, 30], [kind])
    for start in (START, "2026-07-02T09:03:17+00:00")[: 1 + (kind == "vehicle")]:
        second = write_messages(tmp_path / "second", start, [20, 30], [kind])
        refused = invoked("survey", first, second, "--config", site, exit_code=2)
        assert f"{first} and {second}" in refused.stderr


@pytest.mark.parametrize(("start", "doubled"), [(START, 0), ("2026-07-01T07:40+00:00", 50)])
def test_vehicles_with_the_intervals_of_another_analysis_get_a_warning(start, doubled, site):
    vehicles = write_messages(site.with_name("v"), START, [20, 30], ["vehicle"])
    intervals = write_messages(site.with_name("i"), start, [20, 30], ["interval"])
    printed = invoked("survey", vehicles, intervals, "--config", site).stderr
    assert (f"{doubled} vehicles may be counted twice" in printed) == bool(doubled)


@pytest.mark.parametrize("synced", [True, False, None])
def test_intervals_on_a_clock_that_was_not_synchronised_get_a_warning(synced, site, tmp_path):
    events = write_messages(tmp_path / "e", START, [20, 30], ["interval"])
    rows = [json.loads(one) | {"clock_synced": synced} for one in events.read_text().splitlines()]
    events.write_text("\n".join(map(json.dumps, rows)))
    printed = invoked("survey", events, "--config", site).stderr
    assert ("clock was not synchronised" in printed) == (synced is False)


def test_intervals_that_one_file_holds_twice_are_refused(site, tmp_path):
    texts = [write_messages(tmp_path / "e", START, [20, 30]).read_text() for _ in range(2)]
    (tmp_path / "e").write_text("".join(texts))
    assert (
        "counted twice" in invoked("survey", tmp_path / "e", "--config", site, exit_code=2).stderr
    )


@pytest.mark.parametrize("step_ms", [-2000, -600_000, 7000])
def test_a_step_of_the_clock_changes_no_count(step_ms, site, tmp_path):
    events = write_messages(tmp_path / "e", START, [80, 80])
    lines, restamper = events.read_text().splitlines(), Restamper(step_ms, True)
    for index in range(35, len(lines)):  # five vehicles of the second interval have been sent
        kind = "interval" if "by_class" in lines[index] else "vehicle"
        lines[index] = restamper.moved(Message(kind, lines[index])).payload
    events.write_text("\n".join(lines))
    result = json.loads(invoked("survey", events, "--config", site, "--json").stdout)
    assert result["rows"][0]["count"] == 160
    assert any("clock went back" in one for one in result["warnings"]) == (step_ms < 0)


COUNTS = {
    "survey classes": "Time,Lane,Car,LGV,OGV1,OGV2,PSV,MC\n"
    "08:00,1,1,1,1,0,0,1\n08:15,1,20,5,2,1,1,1",
    "by direction": "From,Direction,Total\n08:00,towards,0\n08:15,towards,0\n"
    f"08:00,{HOSTILE},4\n08:15,{HOSTILE},30",
    "the whole road": "From,Total\n08:00,4\n08:15,30",
    "serial dates": "start,lane,count\n46204.33333,1.0,4\n46204.34375,1.0,30",
    "serial times": "date,start,lane,count\n46204,0.333333,1,4\n46204,0.34375,1,30",
}


def evaluated(site, text):
    events = write_messages(site.with_name("e"), START, [4, 30], ["vehicle"])
    site.with_name("count.csv").write_text(text)
    words = events, site.with_name("count.csv"), "--config", site, "--json"
    return json.loads(invoked("evaluate", *words).stdout)


@pytest.mark.parametrize("text", COUNTS.values(), ids=COUNTS)
def test_a_count_as_people_save_it(text, site):
    assert evaluated(site, text)["total"] == {"person": 34, "edged": 34, "error": 0}


@pytest.mark.parametrize(
    ("text", "missed"),
    [
        ("From,Total\n08:00,4\n08:15,30\n08:30,25", 25),
        ("time,lane\n08:00:05,1\n08:00:10,1\n09:00:00,1", 1),
        (COUNTS["the whole road"], 0),
    ],
)
def test_a_count_that_goes_beyond_the_video_gets_a_note(text, missed, site):
    notes = [one for one in evaluated(site, text)["notes"] if "goes beyond" in one]
    assert [f"{missed} of the missed" in one for one in notes] == [True] * bool(missed)


def test_an_unknown_column_is_named(site):
    result = evaluated(site, "Time,Lane,Car,Trams\n08:00,1,4,2\n08:15,1,30,1")
    assert "Trams" in result["notes"][0]
    assert "its 3 are left out" in result["notes"][0]


def test_a_lane_that_a_spreadsheet_saved_as_a_decimal(site, tmp_path):
    row = "1.0,2026-07-01T07:00:05.000Z,5,car"
    (tmp_path / "v.csv").write_text(f"lane,time,offset_s,class\n{row}\n")
    printed = invoked("survey", tmp_path / "v.csv", "--config", site).stdout
    assert "former" not in printed
    assert [HOSTILE, "1", "1"] in [line.split()[:3] for line in printed.splitlines()]
