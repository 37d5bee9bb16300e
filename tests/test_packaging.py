import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support.commands import edged
from tests.support.paths import ROOT


def run(*command, cwd):
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The tree as it stands, committed to a repository of its own."""
    folder = tmp_path_factory.mktemp("repository")
    for name in ("edged", "kernels"):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=ignored)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "tree"]):
        run(*git, *words, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(repository):
    run(sys.executable, "-m", "build", "--outdir", "dist", ".", cwd=repository)
    return next(repository.glob("dist/*.whl"))


def test_the_wheel_holds_the_whole_tree(wheel, repository):
    tree = set(run("git", "ls-files", "edged", "kernels", cwd=repository).split())
    expected = {name if name.startswith("edged/") else f"edged/{name}" for name in tree}
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert packed == expected - {"edged/kernels"}


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_in_an_empty_environment_it_counts(origin, repository, clip, tmp_path, request):
    source = request.getfixturevalue("wheel") if origin == "wheel" else f"git+file://{repository}"
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    run("venv/bin/pip", "install", "--quiet", "--no-compile", source, cwd=tmp_path)
    words = ["analyze", clip / "video.mp4", "--config", clip / "site.yaml"]
    table = run("venv/bin/edged", *words, cwd=tmp_path).splitlines()[:-1]
    shutil.rmtree(tmp_path / "venv")
    assert table == edged(*words, check=True).stdout.splitlines()[:-1]
    assert int(table[-1].split()[1]) > 0
