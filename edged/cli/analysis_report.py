"""The report of `edged analyze --report`. It is imported only when one is asked for."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from edged.analysis.run import SurveyRun
from edged.cli.report_files import Provenance, SiteSurvey, file_names, lanes_picture
from edged.cli.report_options import limit_and_mph
from edged.config.model import Config
from edged.errors import UserError
from edged.reports.gaps import Gap
from edged.reports.records import RecordReader
from edged.uplink.messages import Message


class AnalysisReport:
    """Collects the messages of one run, and writes their survey."""

    def __init__(self, run: SurveyRun, config: Config, fps: float | None, picture: bool) -> None:
        self._run, self._config, self._fps, self._has_picture = run, config, fps, picture
        self._reader = RecordReader()

    def add(self, message: Message) -> None:
        # An analysis sends nothing twice, so the ids need not be remembered.
        self._reader.add(json.loads(message.payload) | {"id": None})

    def write(
        self, paths: Sequence[Path], limit: int | None, mph: bool, count_path: Path | None
    ) -> UserError | None:
        """Write it. A fault in the manual count is returned, so that no counting is lost to it."""
        known, records, count_error = self._provenance(), self._reader.finish(), None
        figures = self._config, records, *limit_and_mph(self._config, limit, mph)
        try:
            survey = SiteSurvey(*figures, replace(known, count_path=count_path))
        except UserError as error:
            survey, count_error = SiteSurvey(*figures, known), error
        for path in paths:
            survey.write(path)
        return count_error

    def _provenance(self) -> Provenance:
        run, timeline = self._run, self._run.timeline
        paths, at_ms = [video.path for video in timeline.videos], timeline.at_ms
        known = Provenance(["; ".join([f"Source: {file_names(paths)}", *timeline.notes]) + "."])
        known.warnings = run.warnings
        known.gaps = [Gap(at_ms(gap.start_s), at_ms(gap.end_s), gap.reason) for gap in run.gaps]
        if self._has_picture:
            # The middle of a day's survey is more likely in daylight than its start.
            known.picture = lanes_picture(paths[len(paths) // 2], self._config, self._fps)
        return known
