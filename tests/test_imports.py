"""The design's rules on what may import what."""

import ast
from importlib.util import resolve_name

import pytest

from tests.support.paths import ROOT

CORE = ["kernels", "road", "vision", "traffic", "pipeline"]
MAY_IMPORT = {
    "kernels": [],
    "road": [],
    "vision": CORE[:2],
    "traffic": CORE[:3],
    "pipeline": CORE[:4],
    "config": [*CORE, "errors", "files"],
    "models": [*CORE, "config", "errors", "files"],
    "training": [*CORE, "config", "capture", "reports", "sim", "errors", "files"],
    "reports": [*CORE, "config", "uplink", "errors", "files", "__version__"],
    "capture": ["kernels", "config", "errors"],
    "uplink": [*CORE, "config", "errors", "files", "__version__"],
    "sim": [*CORE, "capture"],
    "service": [*CORE, "config", "capture", "models", "uplink", "errors", "files", "__version__"],
    "web": [*CORE, "config", "reports", "service", "uplink", "errors", "files"],
    "fleet": ["config", "uplink", "errors", "files"],
}
CLOCKS_FILES_SOCKETS_THREADS = {
    *("time", "datetime", "os", "io", "pathlib", "sqlite3", "subprocess"),
    *("socket", "paho", "threading", "multiprocessing", "concurrent", "asyncio"),
}


def imports_of(part):
    folder = ROOT / "edged" / part
    paths = list(folder.rglob("*.py")) if folder.is_dir() else [folder.with_suffix(".py")]
    for path in paths:
        package = ".".join(path.parent.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}".split(".") for alias in node.names)


def test_every_part_has_a_rule():
    folders = {path.parent.name for path in (ROOT / "edged").glob("*/__init__.py")}
    assert folders - set(MAY_IMPORT) == {"cli"}


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_run_one_way(part):
    ours = {name[1] for name in imports_of(part) if name[0] == "edged"}
    assert ours
    assert ours <= {part, *MAY_IMPORT[part]}


@pytest.mark.parametrize("part", CORE)
def test_the_pipeline_has_no_way_to_the_outside(part):
    assert not {name[0] for name in imports_of(part)} & CLOCKS_FILES_SOCKETS_THREADS
