"""`edged run`"""

from __future__ import annotations

import logging
from contextlib import closing
from pathlib import Path

import click

from edged.capture.opening import open_source
from edged.cli.options import config_option
from edged.config.loading import load_config
from edged.service.compute import open_backend
from edged.service.daemon import Daemon, stop_on_signals


@click.command()
@config_option
def run(config_path: Path) -> None:
    """Count from the site's camera and publish over MQTT."""
    logging.getLogger("edged").setLevel(logging.INFO)
    with stop_on_signals() as stop:
        config = load_config(config_path)
        daemon = Daemon(config, open_backend(config.compute))
        with closing(open_source(config, stop)) as source:
            daemon.run(source, stop)
