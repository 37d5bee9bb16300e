"""`edged cameras`"""

from __future__ import annotations

import click

from edged.capture.csi import csi_cameras
from edged.capture.usb import usb_cameras


@click.command()
def cameras() -> None:
    """List the CSI and USB cameras that are attached, each by its camera.source."""
    lines = [f"{source}  {name}" for source, name in (*csi_cameras(), *usb_cameras())]
    click.echo("\n".join(lines) or "No CSI or USB camera is attached.")
