"""Options that several commands share."""

from pathlib import Path

import click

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
