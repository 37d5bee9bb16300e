"""Makes the survey for a download, by running `edged survey`.

A week of a busy road takes much memory and time. In a process of its own, at the lowest priority,
it cannot hold up the count, and it is the first to go if the board runs out of memory.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import yaml

from edged.config.model import Config
from edged.config.state_dir import store_path
from edged.errors import UserError
from edged.uplink.messages import utc

TIMEOUT_S = 280.0
LOWEST_PRIORITY, FIRST_TO_BE_KILLED = 19, "1000"
# The survey sees the box's history and warnings, and no stored change that could override its site.
SHARED_SUFFIXES = (".sqlite3", ".sqlite3-wal", ".warnings.json")
MEDIA_TYPES = {
    "html": "text/html",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


def make_survey(config: Config, from_ms: int, form: str, mph: bool, limit: int | None) -> bytes:
    """Return the report from a time until now, as `html` or `xlsx`."""
    if config.road is None:
        raise UserError("there are no lanes yet, so there is nothing to survey")
    with tempfile.TemporaryDirectory() as folder:
        site, report = Path(folder, "site.yaml"), Path(folder, f"survey.{form}")
        tree = config.model_dump(
            mode="json", exclude_none=True, include={"version", "site", "road"}
        )
        # The command has no option for km/h or for no limit, so the site file says both.
        tree["site"] |= {"speed_unit": "mph" if mph else "km/h", "speed_limit": limit or None}
        site.write_text(yaml.safe_dump(tree | {"state_dir": folder}), encoding="utf-8")
        for file in map(store_path(config).absolute().with_suffix, SHARED_SUFFIXES):
            Path(folder, file.name).symlink_to(file)
        words = ["survey", "--config", site, "--report", report, "--from", utc(from_ms)]
        _run([sys.executable, "-m", "edged", *map(str, words)], folder)
        return report.read_bytes()


def _run(command: list[str], folder: str) -> None:
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as child:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, child.pid, LOWEST_PRIORITY)
            Path(f"/proc/{child.pid}/oom_score_adj").write_text(FIRST_TO_BE_KILLED)
        try:
            errors = child.communicate(timeout=TIMEOUT_S)[1]
        except subprocess.TimeoutExpired:
            child.kill()
            errors = ""
    if child.returncode:
        cause = errors.partition("Error: ")[2].strip() if child.returncode == 2 else ""
        raise UserError(cause or "the survey is too large for this box: choose a shorter time")
