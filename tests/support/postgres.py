"""A real PostgreSQL on loopback."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.brokers import free_port


@contextmanager
def postgres():
    """Yields its URL."""
    programs, port = max(Path("/usr/lib/postgresql").glob("*/bin")), free_port()
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:

        def run(program, *words):
            command = [programs / program, "-D", folder, *words]
            subprocess.run(command, user=user, cwd="/", check=True, stdout=subprocess.DEVNULL)

        if user:
            shutil.chown(folder, user)
        run("initdb", "--no-sync", "--auth=trust", "--username=edged")
        run("pg_ctl", "start", "-o", f"-h 127.0.0.1 -p {port} -k {folder}", "-l", f"{folder}/log")
        try:
            yield f"postgresql://edged@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "stop", "-m", "immediate")
