"""Run the benchmarks that docs/results.md names, and write what they print into that page.

    python -m benchmarks.write_results DATA [NAME...]

DATA holds the folders footage, day-cycle, unlabelled, stills and boxes. With names, only those
measurements are made. All of them take about three hours, and the timings need an idle machine.

The page marks each measurement with `<!-- NAME: COMMAND -->` and `<!-- end -->`. All that stands
between the two is replaced. The text around them gives the method, and holds no measured figure.
"""

import argparse
import datetime
import os
import re
import subprocess
import sys
from pathlib import Path

from edged.files import write_atomically

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/results.md"
BLOCK = re.compile(r"^<!-- ([\w-]+): ([^\n]+) -->\n.*?^<!-- end -->$", re.M | re.S)


def commands_of(page: str) -> dict[str, str]:
    """Return each measurement's command, by its name."""
    return dict(BLOCK.findall(page))


def as_markdown(output: str) -> str:
    """Keep Markdown tables as they are, and fence all other paragraphs."""
    paragraphs = [one.strip("\n") for one in re.split(r"\n\s*\n", output) if one.strip()]
    return "\n\n".join(one if one[0] == "|" else f"```text\n{one}\n```" for one in paragraphs)


def with_output(page: str, name: str, output: str, day: datetime.date) -> str:
    """Return the page with one measurement replaced."""

    def replace(block: re.Match[str]) -> str:
        if block[1] != name:
            return block[0]
        source = f"Measured on {day} by `{block[2]}`."
        return f"<!-- {name}: {block[2]} -->\n\n{as_markdown(output)}\n\n{source}\n\n<!-- end -->"

    return BLOCK.sub(replace, page)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("names", nargs="*", metavar="NAME")
    args = parser.parse_args()
    commands = commands_of(PAGE.read_text())
    if unknown := [name for name in args.names if name not in commands]:
        parser.error(f"no measurement is named {unknown[0]}: choose from {', '.join(commands)}")
    if not (args.data / "footage").is_dir():
        parser.error(f"{args.data} holds no folder named footage")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"DATA": str(args.data.resolve()), "PATH": path}
    failed = []
    for name in args.names or commands:
        print(f"{name}: {commands[name]}", file=sys.stderr, flush=True)
        done = subprocess.run(
            ["bash", "-c", commands[name]],
            cwd=ROOT,
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
            check=False,
        )
        if done.returncode:
            print(done.stdout, file=sys.stderr)
            failed.append(name)
        else:  # The page is read again, as it may have been edited during a long run.
            page = with_output(PAGE.read_text(), name, done.stdout, datetime.date.today())
            write_atomically(PAGE, page)
    if failed:
        sys.exit(f"These failed, and keep their former figures: {', '.join(failed)}")


if __name__ == "__main__":
    main()
