"""Manual counts, as people write them."""

from datetime import datetime
from functools import partial
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.errors import UserError
from edged.reports.manual_counts import CountedVehicle, read_count
from edged.reports.matching import match
from edged.reports.times import Recording, place_times

BERLIN = ZoneInfo("Europe/Berlin")
CLEAN = "time,lane,class,speed_kmh\n62.5,1,car,47.5\n130,b,heavy,\n"


def read(folder, saved, start="2026-03-02T07:15", seconds=600, only=None):
    """Read a count, with its times in seconds from the start."""
    origin_s = datetime.fromisoformat(start).replace(tzinfo=BERLIN).timestamp()
    recording = Recording(origin_s, origin_s, origin_s + seconds, BERLIN)
    (folder / "count.csv").write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    place = partial(place_times, recording=recording, only=only)
    count = read_count(folder / "count.csv", ["1", "b"], place)
    return [
        (one[0] - origin_s, one[1] - origin_s, *one[2:]) for one in count.vehicles or count.totals
    ]


def timed(first, second):
    return CLEAN.replace("62.5", first).replace("130", second)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        f"Zählung, lane by lane\n\n{CLEAN.upper()},,,\nTotal,2\n".encode("cp1252"),
        CLEAN.replace(",1,", ',"1.0",').replace(",", ", "),
        "No.,Lane,Time (s),Type,Speed (km/h)\n1,Lane 1,62.5,Van,47.5\n\n2,B,130,HGV,-\n",
        timed("07:16:02.5", "7:17:10 AM"),
        timed("1:02.5", "2:10.0"),
        timed("00:01:02.5", "00:02:10"),
        timed("2026-03-02T06:16:02.5Z", "2026-03-02 07:17:10"),
        timed("02.03.2026 07:16:02.5", "2.3.26 07:17:10"),
        timed("2 March 2026 07:16:02.5", "02-Mar-26 07:17:10").replace("heavy,", "heavy,n/a"),
        timed("3/2/2026 07:16:02.5", "3/2/2026 07:17:10"),
    ],
)
def test_vehicles_however_they_are_saved(saved, tmp_path):
    assert read(tmp_path, saved) == [
        (62.5, 62.5, ("1",), False, ("car",), 47.5),
        (130, 130, ("b",), False, ("heavy",), None),
    ]


@pytest.mark.parametrize(
    "saved",
    [
        "lane,start,end,count\n1,0,300,7\n1,300,600,1200\n",
        "From;To;Lane;Total\n07:15;07:20;1;7\n07:20;07:25;1;1.200\n",
        'time,lane,vehicles\n7:15,1,7\n7:20,1,"1,200"\n',
        "period,lane 1\n07:15 - 07:20,7\n07:20\u201307:25,1200\nTotal,1207\n",
    ],
)
def test_totals_however_they_are_laid_out(saved, tmp_path):
    assert read(tmp_path, saved) == [(0, 300, "1", None, 7), (300, 600, "1", None, 1200)]


def test_only_an_optional_row_may_have_a_class_that_edged_does_not_count(tmp_path):
    saved = "time,lane,class,optional\n5,1,bicycle,{}\n"
    assert read(tmp_path, saved.format("yes")) == [(5, 5, ("1",), True, (), None)]
    with pytest.raises(UserError, match="the class 'bicycle' is none of"):
        read(tmp_path, saved.format(""))


def test_seconds_that_look_like_clock_times_can_be_marked(tmp_path):
    assert read(tmp_path, timed("715 s", "720 s"))[0][0] == 715
    assert read(tmp_path, timed("715", "720"), only="elapsed")[0][0] == 715


def test_a_count_across_midnight(tmp_path):
    rows = read(tmp_path, timed("23:59:30", "0:03:00"), "2026-03-02T23:59", only="clock")
    assert [row[0] for row in rows] == [30, 240]


@pytest.mark.parametrize(
    ("saved", "options", "cause"),
    [
        ("when,where\n1,1\n", {}, "needs a header"),
        ("time,lane\n", {}, "no rows"),
        (b"PK\x03\x04junk", {}, "is a workbook"),
        ("time,lane,Lane No\n1,1,1\n", {}, "two columns for lane"),
        ("time,lane\n1,1\n2,7\n", {}, "line 3: the site has no lane '7'"),
        ("time,lane\n1,5,1\n", {}, "more cells than the header"),
        ("time,lane,class\n1,1,bike\n", {}, "line 2: the class 'bike'"),
        ("time,lane,class\n1,1,грузовик\n".encode("cp1251"), {}, "line 2: the class"),
        ("first_s,last_s,lane\n2,1,1\n", {}, "ends before it starts"),
        ("start,lane,count\n0,1,5\n", {}, "how long its periods are"),
        ("start,end,lane,count\n0715,0720,1,5\n", {}, "'0715' .* may be clock times or seconds"),
        (timed("soon", "2"), {}, "line 2: 'soon' is neither"),
        (timed("62", "07:17:10"), {}, "mixes seconds"),
        (timed("15:16:02", "15:17:10"), {}, "lie outside edged's events"),
        (timed("7:16", "7:17"), {}, "may be clock times.* or minutes and seconds.*--times"),
        (timed("02:30:00", "02:31:00"), {"start": "2026-10-25T01:50", "seconds": 7200}, "twice"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(saved, options, cause, tmp_path):
    with pytest.raises(UserError, match=cause):
        read(tmp_path, saved, **options)


@given(*[st.lists(st.integers(0, 40), max_size=25)] * 2)
def test_the_matching_is_the_largest(counted, found):
    matched = match(
        [CountedVehicle(at, at, ("1",)) for at in counted], [(at, "1") for at in found], 2
    )
    assert len(set(matched.values())) == len(matched)
    assert all(abs(counted[one] - found[other]) <= 2 for one, other in matched.items())
    left, best = sorted(found), 0
    for at in sorted(counted):  # a greedy matching is optimal for equal windows on one line
        left = [other for other in left if other >= at - 2]
        if left and left[0] <= at + 2:
            best, left = best + 1, left[1:]
    assert len(matched) == best
