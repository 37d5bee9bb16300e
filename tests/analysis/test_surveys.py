"""`edged analyze` and the Python API, on a clip that is cut into files."""

import csv
import json
import re
import shutil
import subprocess
import sys
from contextlib import closing
from datetime import datetime

import numpy as np
import pytest

import edged
from edged.analysis import run, segments
from edged.analysis.timeline import ClockOptions
from edged.analysis.video_chain import VideoChain
from edged.analysis.video_files import find_videos
from edged.capture.file import VideoFile
from edged.traffic.incidents import Incident
from edged.traffic.intervals import Interval
from edged.traffic.passages import Passage
from tests.support.commands import invoked, read_events, site_with
from tests.support.paths import ROOT


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache/edged/surveys"


@pytest.fixture(scope="module")
def parts(clip, tmp_path_factory):
    """Return a folder with the clip's own frames in five files of two seconds."""
    folder = tmp_path_factory.mktemp("parts")
    options = ["-c:v", "ffvhuff", "-f", "segment", "-segment_time", "2", "-reset_timestamps", "1"]
    command = ["ffmpeg", "-v", "error", "-i", clip / "video.mp4", *options, folder / "%d.mkv"]
    subprocess.run(command, check=True)
    for part in sorted(folder.iterdir()):
        part.rename(folder / f"cam_2026-03-01_07-14-{51 + 2 * int(part.stem)}.mkv")
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def uncut(clip):
    return edged.analyze(clip / "video.mp4", edged.load_config(str(clip / "site.yaml"))).vehicles


def test_five_files_give_the_uncut_count_and_a_report(clip, parts, uncut, tmp_path):
    events, page = tmp_path / "events.jsonl", tmp_path / "survey.html"
    words = "--events", events, "--report", page, "--picture", "--count", clip / "truth.csv"
    result = json.loads(
        invoked("analyze", parts, "--config", clip / "site.yaml", *words, "--json").stdout
    )
    assert (result["start"], len(result["files"])) == ("2026-03-01T07:14:51.000Z", 5)
    assert (result["total"]["vehicles"], result["gaps"]) == (len(uncut), [])
    assert len(uncut) >= 4
    for found, whole in zip(read_events(events), uncut, strict=True):
        assert (found["lane"], found["class"]) == (whole.lane, whole.vehicle_class)
        assert found["offset_s"] == pytest.approx(whole.offset_s, abs=0.02)
        assert found["speed_kmh"] == pytest.approx(whole.speed_kmh, abs=1)
    for text in ("data:image/jpeg", "Against the manual count", "the name of each of 5 files"):
        assert text in page.read_text()


def test_a_broken_file_is_a_gap_and_the_rest_is_counted(clip, parts, uncut, tmp_path, cache):
    (folder := tmp_path / "videos").mkdir()
    broken, *others = sorted(parts.iterdir(), key=lambda path: "-53" not in path.name)
    (folder / broken.name).write_bytes(bytes(5000))
    for path in others:
        (folder / path.name).symlink_to(path)
    page = tmp_path / "survey.html"
    done = invoked(
        "analyze", folder, "--config", clip / "site.yaml", "--events", "-", "--report", page
    )
    times_s = [json.loads(line)["offset_s"] for line in done.stdout.splitlines()]
    late_s = [one.offset_s for one in uncut if one.offset_s > 5.5]
    assert late_s
    assert [at for at in times_s if at > 5.5] == pytest.approx(late_s, abs=0.1)
    assert "gap from 2026-03-01 07:14:53 UTC to 2026-03-01 07:14:55 UTC" in done.stderr
    assert f"{broken.name} cannot be decoded" in page.read_text()
    assert not any(cache.iterdir())


def test_a_bad_manual_count_does_not_lose_the_report(clip, parts, tmp_path):
    (count := tmp_path / "count.csv").write_text("a,b\n1,2\n")
    words = "--config", clip / "site.yaml", "--count", count, "--report", tmp_path / "survey.csv"
    refused = invoked("analyze", *sorted(parts.iterdir())[:3], *words, exit_code=2)
    assert "written without that comparison" in refused.stderr
    assert (tmp_path / "survey.csv").read_text().startswith("period,")


@pytest.mark.parametrize("is_one_file", [False, True], ids=["five files", "one file"])
def test_parts_are_counted_apart_resumed_and_joined(
    clip, parts, uncut, tmp_path, monkeypatch, is_one_file
):
    paths = [clip / "video.mp4"] if is_one_file else find_videos([parts])
    for name, seconds in {"MIN_SEGMENT_S": 2, "SETTLING_S": 3}.items():
        monkeypatch.setattr(segments, name, seconds)
    monkeypatch.setattr(run, "MIN_PARALLEL_S", 0)
    config = edged.load_config(site_with(clip, tmp_path, report={"interval_s": 1}))

    def survey():
        return run.SurveyRun(paths, config, ClockOptions(config.site.zone, start_ms=0))

    with closing(survey().events()) as interrupted:
        next(interrupted)
    events = list((resumed := survey()).events(jobs=2))
    assert (resumed.resumed, len(resumed.segments)) == (1, 3)
    found = sorted((one.time_s, one.lane) for one in events if isinstance(one, Passage))
    expected = sorted((one.offset_s, one.lane) for one in uncut)
    assert found == [(pytest.approx(at, abs=0.1), lane) for at, lane in expected]
    intervals = [one for one in events if isinstance(one, Interval)]
    assert sum(one.count for one in intervals) == len(uncut)
    own = [one for one in intervals if one.lane == "1"]
    assert [one.start_ms for one in own[1:]] == [one.end_ms for one in own[:-1]]


def test_a_sample_of_a_folder_starts_by_day_and_passes_over_a_broken_file(parts, tmp_path, caplog):
    paths = [tmp_path / f"2026-03-01_{hour:02}-00-00.mkv" for hour in (2, 11, 12, 13)]
    paths[1].write_bytes(bytes(5000))
    for path, part in zip([paths[0], *paths[2:]], sorted(parts.iterdir()), strict=False):
        path.symlink_to(part)
    with closing(VideoChain(paths, None, 0)) as chain:
        times_s = [time_s for _, time_s in chain]
    assert (chain.path, len(times_s)) == (paths[2], 150)
    assert np.diff(times_s).min() > 0
    assert paths[1].name in caplog.text


def test_a_camera_that_stays_turned_past_a_cut_gets_a_warning(clip, monkeypatch):
    def count(counter, *_):
        return [Incident("camera_moved", None, 1.0, "start", 2.0)] * (not counter._base_s)

    monkeypatch.setattr(segments, "MIN_SEGMENT_S", 2)
    monkeypatch.setattr(segments, "SETTLING_S", 3)
    monkeypatch.setattr(run.SegmentCounter, "count", count)
    config = edged.load_config(clip / "site.yaml")
    config = config.model_copy(
        update={"report": config.report.model_copy(update={"interval_s": 1})}
    )
    survey = run.SurveyRun([clip / "video.mp4"], config, ClockOptions(config.site.zone, start_ms=0))
    assert [one.state for one in survey.events()] == ["start", "end"]
    assert survey.warnings == [run.MOVED]


def test_frames_of_your_own_give_the_same_vehicles(clip, uncut, tmp_path):
    config = edged.load_config(site_with(clip, tmp_path, camera={"rotation": 90}))
    counter, vehicles = edged.FrameCounter(config, start=datetime(2026, 3, 1, 7)), []
    for image, time_s in VideoFile(clip / "video.mp4"):
        vehicles += counter.process(np.rot90(image), 512 + time_s).vehicles
    for frame, cause in (((image, 0), "must rise"), ((image[..., 0], 999), "uint8 array")):
        with pytest.raises(edged.UserError, match=cause):
            counter.process(*frame)
    vehicles += counter.finish().vehicles
    assert [(v.lane, getattr(v, "class")) for v in vehicles] == [(v.lane, v.class_) for v in uncut]
    assert vehicles[0].time.startswith("2026-03-01T07:00:0")
    assert vehicles[0].speed_estimated is False


def test_the_examples_of_the_docs_run(clip, uncut, monkeypatch, capsys):
    monkeypatch.chdir(clip)
    for example in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S):
        exec(example, {})
        assert f"{uncut[0].speed_kmh}" in capsys.readouterr().out


def test_the_walk_through_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/surveys.md").read_text(), re.S))
    for program, *words in map(str.split, script.replace("\\\n", "").splitlines()):
        if program == "edged":
            invoked(*words)
        else:
            subprocess.run([program, *words], check=True)
    found, true = (
        [float(row["speed_kmh"]) for row in csv.DictReader(path.read_text().splitlines())]
        for path in (tmp_path / "vehicles.csv", tmp_path / "clip/truth.csv")
    )
    assert len(found) == pytest.approx(len(true), abs=1)
    assert np.median(found) == pytest.approx(np.median(true), rel=0.05)
    assert "19 times in 20" in (tmp_path / "survey.html").read_text()


def test_the_command_imports_nothing_for_reports_or_workers_until_it_needs_them():
    code = "import edged.cli.analyze, sys; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"edged.reports.records", "edged.analysis.checkpoints", "multiprocessing"}


def test_importing_edged_is_light():
    code = "import edged, sys; print(*{'numpy', 'cv2', 'pydantic', 'click'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""
    assert all(getattr(edged, name).__doc__ for name in edged.__all__)
