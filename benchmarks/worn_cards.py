"""Run the daemon on many damaged state folders, and say how much was lost and how much was told.

    python -m benchmarks.worn_cards [FOLDERS]

It runs a test of tests/service/test_worn_cards.py with that many seeds, and fails if that does.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from xml.etree import ElementTree

from benchmarks.scoring import print_head, print_row

TEST = "tests/service/test_worn_cards.py::test_a_damaged_folder"


def outcomes(seeds):
    """For each folder: the unsent messages that never arrived, and `health.lost`."""
    with tempfile.NamedTemporaryFile(suffix=".xml") as report:
        options = ["--numprocesses=4", f"--junitxml={report.name}", "-o", "junit_family=xunit1"]
        subprocess.run(
            [sys.executable, "-m", "pytest", "--quiet", *options, TEST],
            env=os.environ | {"EDGED_DAMAGE_SEEDS": str(seeds)},
            stdout=sys.stderr,
            check=True,
        )
        found = ElementTree.parse(report.name).iterfind(".//property[@name='outcome']")
        return [json.loads(one.get("value"))[:2] for one in found]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folders", nargs="?", type=int, default=200, metavar="FOLDERS")
    results = outcomes(parser.parse_args().folders)
    print_head("unsent messages", "folders", "`health.lost` exact", "one too high", "higher still")
    for name, any_lost in (("all arrived", False), ("some were lost", True)):
        excess = [min(told - lost, 2) for lost, told in results if bool(lost) == any_lost]
        print_row(name, len(excess), *map(excess.count, range(3)))


if __name__ == "__main__":
    main()
