"""`edged analyze`"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import click

from edged.analysis.run import SurveyRun, usable_cores
from edged.analysis.timeline import ClockOptions, zone_named
from edged.analysis.video_files import find_videos
from edged.cli.analysis_summary import AnalysisSummary
from edged.cli.drawn_video import DrawnVideo
from edged.cli.options import PATH, config_option, fps_option, instant_of, start_option
from edged.cli.outputs import STANDARD_OUTPUT, echo_json, json_option, refuse_overwriting, text_file
from edged.cli.progress import progress_bar
from edged.cli.report_options import check_report_names, report_options
from edged.cli.site_config import site_config
from edged.errors import UserError
from edged.files import read_head
from edged.reports.message_rows import MessageSheet
from edged.uplink.messages import Message, event_message

UNDATED = (
    "no time of recording was found in a file's name or metadata, so the times are those of this "
    "analysis: give --start"
)


@click.command()
@click.argument("video_paths", metavar="VIDEO...", nargs=-1, required=True, type=PATH)
@config_option
@report_options
@click.option("--picture", is_flag=True, help="Show the lanes on the road in the report.")
@click.option("--events", type=PATH, metavar="OUT.jsonl", help="Write one vehicle message a line.")
@click.option(
    "--draw", type=PATH, metavar="OUT.mp4", help="Write the video with labels and counts."
)
@click.option("--vehicles", type=PATH, metavar="OUT.csv", help="Write one row a vehicle.")
@click.option(
    "--intervals", type=PATH, metavar="OUT.csv", help="Write one row a lane and interval."
)
@click.option("--incidents", type=PATH, metavar="OUT.csv", help="Write their starts and ends.")
@start_option
@click.option("--camera-zone", metavar="ZONE", help="Of the camera's clock, such as UTC or +01:00.")
@click.option("--back-to-back", is_flag=True, help="Each file follows the one before, by name.")
@fps_option
@click.option(
    "--jobs", type=click.IntRange(1, 256), metavar="N", help="Cores to use. Default: all."
)
@json_option
def analyze(
    video_paths: Sequence[Path],
    config_path: Path,
    reports: Sequence[Path],
    limit: int | None,
    mph: bool,
    count_path: Path | None,
    picture: bool,
    events: Path | None,
    draw: Path | None,
    start: str | None,
    camera_zone: str | None,
    back_to_back: bool,
    fps: float | None,
    jobs: int | None,
    as_json: bool,
    **sheets: Path | None,
) -> None:
    """Count the vehicles in video files, or a folder of them, as one survey.

    An output named - goes to standard output. An interrupted survey resumes when the same command
    is run again.
    """
    config, outputs = site_config(config_path), [events, draw, *sheets.values(), *reports]
    is_piped = STANDARD_OUTPUT in outputs
    if as_json and is_piped:
        raise UserError("--json needs standard output for itself: name a file in place of -")
    if (limit or mph or count_path or picture) and not reports:
        raise UserError("--limit, --mph, --count and --picture are for a report: give --report")
    if count_path:
        read_head(count_path, "manual count", 1)
    paths, zone = find_videos(video_paths, [draw] if draw else []), config.site.zone
    refuse_overwriting(outputs, [*paths, config_path, *filter(None, [count_path])])
    check_report_names(reports)
    start_ms = instant_of(start, "--start", zone)
    clock = ClockOptions(zone, zone_named(camera_zone), start_ms, back_to_back)
    run = SurveyRun(paths, config, clock, fps)
    if (reports or any(sheets.values())) and not run.timeline.is_dated:
        run.warnings.append(UNDATED)
    summary, report = AnalysisSummary(run, config), None
    if reports:
        from edged.cli.analysis_report import AnalysisReport  # only a report pays for the import

        report = AnalysisReport(run, config, fps, picture)
    with ExitStack() as stack:
        stack.enter_context(_telling_how_to_resume(run))
        rate = run.timeline.videos[0].frame_rate
        drawn = stack.enter_context(closing(DrawnVideo(draw, rate))) if draw else None
        files = _MessageFiles(stack, events, sheets)
        advance = stack.enter_context(progress_bar(run.work_s))
        for event in stack.enter_context(
            closing(run.events(jobs or usable_cores(), advance, drawn))
        ):
            summary.add(event)
            message = event_message(config.site.id, event, run.timeline.origin_ms, None)
            files.write(message)
            if report:
                report.add(message)
    count_error = report.write(reports, limit, mph, count_path) if report else None
    if as_json:
        echo_json(summary.as_json())
    else:
        click.echo("\n".join(summary.lines()), err=is_piped)
    for warning in run.warnings:
        click.echo(f"warning: {warning}", err=True)
    if count_error:
        raise UserError(f"{count_error}. The report was written without that comparison")
    run.finish()


class _MessageFiles:
    """The files of `--events`, `--vehicles`, `--intervals` and `--incidents`."""

    def __init__(
        self, stack: ExitStack, events: Path | None, sheets: Mapping[str, Path | None]
    ) -> None:
        self._lines = stack.enter_context(text_file(events)) if events else None
        self._sheets = {
            kinds[:-1]: MessageSheet(stack.enter_context(text_file(path)), kinds[:-1])
            for kinds, path in sheets.items()
            if path
        }

    def write(self, message: Message) -> None:
        if message.kind in self._sheets:
            self._sheets[message.kind].write(message.payload)
        if self._lines and message.kind == "vehicle":
            self._lines.write(message.payload + "\n")


@contextmanager
def _telling_how_to_resume(run: SurveyRun) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if run.can_resume:
            click.echo("\ninterrupted: run the same command again to resume", err=True)
        raise
