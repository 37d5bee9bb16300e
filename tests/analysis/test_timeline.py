"""When files were recorded, and how they lie in time."""

import shutil
import subprocess
from contextlib import closing
from datetime import datetime, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edged.analysis.file_names import time_in_name
from edged.analysis.timeline import ClockOptions, build_timeline, zone_named
from edged.analysis.video_files import find_videos
from edged.cli.outputs import VideoOutput
from edged.errors import UserError
from edged.uplink.messages import utc

LONDON = ClockOptions(ZoneInfo("Europe/London"))
NAMES = {
    "cam_2026-03-01_07-15-02.mp4": "2026-03-01T07:15:02",
    "VID_20260301_071502.mp4": "2026-03-01T07:15:02",
    "ch01_20260301071502.mp4": "2026-03-01T07:15:02",
    "2026_0301_071502_001.MOV": "2026-03-01T07:15:02",
    "DJI_20260301071502_0001_D.MP4": "2026-03-01T07:15:02",
    "NVR_ch1_main_20260301071502_20260301073000.dav": "2026-03-01T07:15:02",
    "Screen Recording 2026-03-01 at 7.15.02 PM.mov": "2026-03-01T19:15:02",
    "01.03.2026 07-15.avi": "2026-03-01T07:15:00",
    "260301-071502.mkv": "2026-03-01T07:15:02",
    "2026-03-01/001/dav/07.15.02-07.30.00[R][0@0][0].dav": "2026-03-01T07:15:02",
    "20260301T071502+0100.mp4": "2026-03-01T07:15:02+01:00",
    "PXL_20260301_071502123.mp4": "2026-03-01T07:15:02+00:00",
    "cam-1772349302.mp4": "2026-03-01T07:15:02+00:00",
    "GX010042.MP4": None,
    "2026-03-01_0001.mp4": None,
    "2026-13-45_07-15-02.mp4": None,
}


@pytest.mark.parametrize(("name", "expected"), NAMES.items())
def test_the_time_in_a_name(name, expected):
    found = time_in_name(Path("/videos", name))
    assert (found and found.when.isoformat()) == expected


def write_videos(folder, *names):
    """Write a different video of ten seconds under each name."""
    for shade, name in enumerate(names):
        with closing(VideoOutput(folder / name, 2)) as video:
            for _ in range(20):
                video.write(np.full((32, 32, 3), 40 * shade, np.uint8))
    return find_videos([folder])


def test_files_follow_each_other_or_leave_a_gap(tmp_path):
    names = "b_20260701_080000.mp4", "a_20260701_080011.mp4", "c_20260701_080100.mp4"
    timeline = build_timeline(write_videos(tmp_path, *names), LONDON, None)
    assert utc(timeline.origin_ms) == "2026-07-01T07:00:00.000Z"
    places = [(one.path.name[0], one.start_s, one.follows) for one in timeline.videos]
    assert places == [("b", 0, False), ("a", 10, True), ("c", 60, False)]
    assert timeline.notes == ["start time from the name of each of 3 files, in Europe/London"]


def test_an_overlap_names_both_files(tmp_path):
    paths = write_videos(tmp_path, "20260701_080000.mp4", "20260701_080005.mp4")
    with pytest.raises(UserError, match=r"080000\.mp4 and .*080005\.mp4 overlap by 5 s"):
        build_timeline(paths, LONDON, None)
    assert build_timeline(paths, LONDON._replace(back_to_back=True), None).videos[1].start_s == 10


@pytest.mark.parametrize(("files", "warnings"), [(3, 0), (7, 1)])
def test_slight_overlaps_that_add_up_get_a_warning(files, warnings, tmp_path):
    paths = write_videos(tmp_path, *(f"20260701_0800{9 * n:02}.mp4" for n in range(files)))
    timeline = build_timeline(paths, LONDON, None)
    assert ["080054.mp4 is dated 6 s too late" in one for one in timeline.warnings] == [
        True
    ] * warnings


@pytest.mark.parametrize(
    ("names", "broken", "cause"),
    [
        (["20260701_080000.mp4", "20260701_080010.mp4"], 0, "taken as that of"),
        (["a.mp4", "b.mp4"], 0, "taken as that of"),
        (["a.mp4", "b.mp4", "c.mp4"], 1, "dated too early"),
        (["a.mp4", "b.mp4", "c.mp4"], 2, None),
    ],
)
def test_a_broken_file_that_shifts_the_others_gets_a_warning(names, broken, cause, tmp_path):
    paths = write_videos(tmp_path, *names)
    paths[broken].write_bytes(bytes(5000))
    warnings = build_timeline(paths, LONDON._replace(start_ms=0, back_to_back=True), None).warnings
    others = [one for one in warnings if not one.startswith("left out")]
    assert [cause in one for one in others] == [True] * bool(cause)


def test_undated_files_follow_in_natural_order_and_a_copy_is_refused(tmp_path):
    timeline = build_timeline(write_videos(tmp_path, "part10.mp4", "part2.mp4"), LONDON, None)
    assert [one.path.stem for one in timeline.videos] == ["part2", "part10"]
    assert not timeline.is_dated
    assert "no times" in timeline.warnings[0]
    shutil.copy(tmp_path / "part2.mp4", tmp_path / "part2 (1).mp4")
    with pytest.raises(UserError, match="are the same video"):
        build_timeline(find_videos([tmp_path]), LONDON, None)


def test_the_hour_that_comes_twice(tmp_path):
    paths = write_videos(tmp_path, "20261025_013000_a.mp4", "20261025_013000_b.mp4")
    timeline = build_timeline(paths, LONDON, None)
    assert [one.start_s for one in timeline.videos] == [0, 3600]
    assert "the clocks go back" in timeline.warnings[0]


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_the_time_in_the_metadata(suffix, tmp_path):
    (plain,), stamped = write_videos(tmp_path, "plain.mp4"), tmp_path / f"stamped{suffix}"
    stamp = "creation_time=2026-07-01T08:00:00Z"
    command = ["ffmpeg", "-v", "error", "-i", plain, "-c", "copy", "-metadata", stamp, stamped]
    subprocess.run(command, check=True)
    timeline = build_timeline([stamped], LONDON, None)
    assert utc(timeline.origin_ms) == "2026-07-01T08:00:00.000Z"
    assert timeline.notes == ["start time from the file's metadata, in UTC"]
    local = build_timeline([stamped], LONDON._replace(camera_zone=zone_named("+02:00")), None)
    assert utc(local.origin_ms) == "2026-07-01T06:00:00.000Z"
    with pytest.raises(UserError, match=r"plain\.mp4 has no time"):
        build_timeline([plain, stamped], LONDON, None)


def test_a_given_start_moves_every_file(tmp_path):
    paths = write_videos(tmp_path, "20260101_000000.mp4", "20260101_000100.mp4")
    start_ms = round(datetime(2026, 1, 1, 1, tzinfo=timezone.utc).timestamp() * 1000)
    timeline = build_timeline(paths, LONDON._replace(start_ms=start_ms), None)
    assert (timeline.origin_ms, timeline.videos[1].start_s) == (start_ms, 60)
    assert "moves every file by +3600 s" in timeline.notes[-1]
