"""Options that several commands share."""

from collections.abc import Callable
from datetime import tzinfo
from pathlib import Path

import click

from edged.config import limits
from edged.errors import UserError
from edged.reports.times import parse_instant

# Paths are checked where they are opened, so that each fault has one message.
PATH = click.Path(path_type=Path, readable=False)

config_option = click.option(
    "--config", "config_path", type=PATH, required=True, metavar="FILE", help="The site file."
)
seed_option = click.option(
    "--seed", type=click.IntRange(min=0), default=1, help="Picks the traffic."
)
seconds_option = click.option(
    "--seconds", type=click.IntRange(5, 3600), default=40, show_default=True, help="How long."
)
fps_option = click.option(
    "--fps", type=float, metavar="RATE", help="The frame rate of a raw stream, which has no times."
)
rotation_option = click.option(
    "--rotation", type=int, default=0, metavar="DEGREES", help="Turn each frame by 90, 180 or 270."
)
start_option = click.option(
    "--start",
    metavar="TIME",
    help="When the recording began, like 2026-03-01T07:15:00, in the site's time.",
)


def span_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--from` and `--to` to a command."""
    since = click.option(
        "--from", "since", metavar="TIME", help="A date or a time: the site's, or UTC in a fleet."
    )
    return since(
        click.option("--to", "until", metavar="TIME", help="Up to, not including.")(command)
    )


def instant_of(text: str | None, option: str, zone: tzinfo) -> int | None:
    """Parse an option's time into UTC milliseconds."""
    try:
        return None if text is None else parse_instant(text, zone)
    except ValueError as error:
        raise UserError(f"{option}: {error}") from None


def span_of(since: str | None, until: str | None, zone: tzinfo) -> tuple[int, int]:
    """Parse `--from` and `--to` into a span of UTC milliseconds. Either may be missing."""
    span = (
        instant_of(since, "--from", zone) or 0,
        instant_of(until, "--to", zone) or limits.LATEST_MS,
    )
    if span[0] >= span[1]:
        raise UserError("--to must be later than --from")
    return span
