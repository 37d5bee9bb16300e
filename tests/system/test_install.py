"""install.sh and the units, under a real systemd."""

import json
import re
import shutil
import subprocess

import pytest
import yaml

from tests.support.brokers import wait_until
from tests.support.container import booted
from tests.support.paths import ROOT

INSTALL = "PIP_NO_INDEX=1 PIP_FIND_LINKS=/share/wheels /share/source/install.sh"


def test_the_template_is_the_unit_with_another_file():
    unit, template = ((ROOT / "systemd" / f"edged{at}.service").read_text() for at in ("", "@"))
    assert template.replace(" for the camera %i", "").replace("%i", "site") == unit


@pytest.fixture
def share(tmp_path, clip):
    """The source, its wheels for the system's Python, a clip and a site file."""
    share = tmp_path / "share"
    for name in ("edged", "kernels", "systemd", "config"):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / name, share / "source" / name, symlinks=True, ignore=ignored)
    for name in ("install.sh", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, share / "source")
    subprocess.run(["/usr/bin/python3", "-m", "venv", tmp_path / "venv"], check=True)
    wanted = [f"{share}/source[systemd]", "setuptools"]
    pip = [
        tmp_path / "venv/bin/pip",
        "wheel",
        "--quiet",
        "--use-pep517",
        "--wheel-dir",
        share / "wheels",
    ]
    subprocess.run([*pip, *wanted], check=True)
    shutil.copy(clip / "video.mp4", share)
    site = yaml.safe_load((clip / "site.yaml").read_text())
    site |= {"camera": {"source": "/share/video.mp4", "loop": True}, "report": {"interval_s": 2}}
    (share / "site.yaml").write_text(yaml.safe_dump(site))
    subprocess.run(["chmod", "-R", "a+rX", share], check=True)
    return share


def test_install_run_reload_hang_upgrade_and_uninstall(share, tmp_path):
    with booted(tmp_path / "root", {share: "/share"}) as inside:

        def show(name, unit="edged"):
            return inside(f"systemctl show --value --property={name} {unit}")

        def journal():
            return inside("journalctl --no-pager --output=cat --unit=edged")

        def vehicles():
            export = "edged export vehicles --config /etc/edged/site.yaml --out /run/v.csv"
            return int(inside(export).split()[0])

        inside(INSTALL)
        inside("systemd-analyze verify --recursive-errors=no /etc/systemd/system/edged.service")
        rating = inside("systemd-analyze security --offline=true /etc/systemd/system/edged.service")
        assert float(re.search(r"exposure level.*: ([\d.]+)", rating)[1]) <= 3.0
        assert show("UnitFileState") == "enabled"

        inside("cat /share/site.yaml > /etc/edged/site.yaml; systemctl start edged")
        pid = show("MainPID")
        assert inside(f"stat -c %U /proc/{pid}") == "edged"
        wait_until(lambda: "broker down" in show("StatusText"))
        entry = json.loads(inside("journalctl --output=json --lines=1 EDGED_SITE=simulated"))
        assert entry["SYSLOG_IDENTIFIER"] == "edged"

        inside("sed -i 's/interval_s: 2/interval_s: soon/' /etc/edged/site.yaml")
        assert inside("systemctl reload edged", check=False).returncode != 0
        inside("sed -i 's/interval_s: soon/interval_s: 3/' /etc/edged/site.yaml")
        inside("systemctl reload edged")
        wait_until(lambda: "the site file is reloaded" in journal())
        assert "report.interval_s: must be a whole number" in journal()
        assert show("MainPID") == pid
        wait_until(vehicles)

        # A model that never arrives hangs the loop alone, while the other threads run on.
        inside(
            "mkdir /etc/systemd/system/edged.service.d; cd /etc/systemd/system/edged.service.d;"
            "printf '[Service]\\nWatchdogSec=8\\n' > quick.conf; systemctl daemon-reload;"
            "systemctl restart edged; cd /etc/edged; cp -p site.yaml good; mkfifo -m 644 never;"
            "echo 'methods: {network_model: never}' >> site.yaml"
        )
        inside(f"kill -HUP {(pid := show('MainPID'))}")
        wait_until(lambda: "Watchdog timeout" in journal())
        inside("mv /etc/edged/good /etc/edged/site.yaml")
        wait_until(lambda: show("MainPID") != pid and show("ActiveState") == "active")
        assert "in reload" in journal(), "the log says where it hung"

        inside("sed 's/id: simulated/id: second/' /share/site.yaml > /etc/edged/second.yaml")
        inside("systemctl start edged@second; test -e /var/lib/edged/second.sqlite3")
        inside("systemctl stop edged@second")
        assert show("ExecMainStatus", "edged@second") == "0"

        release, counted = inside("readlink /opt/edged/current"), vehicles()
        unit = share / "source/systemd/edged.service"
        unit.write_text((good := unit.read_text()).replace("edged run", "edged walk"))
        assert "the old version stays" in inside(INSTALL, check=False).stderr
        assert inside("ls -d /opt/edged/releases/*") == release
        assert show("ActiveState") == "active"
        unit.write_text(good)
        inside(INSTALL)
        assert inside("ls -d /opt/edged/releases/*") != release
        assert show("ActiveState") == "active"
        assert vehicles() >= counted

        inside(f"{INSTALL} --uninstall; ! pgrep -u edged && test ! -e /opt/edged")
        assert show("LoadState") == "not-found"
        inside(
            "grep 'interval_s: 3' /etc/edged/site.yaml && test -s /var/lib/edged/simulated.sqlite3"
        )
        inside(f"{INSTALL} --purge; ! id edged && test ! -e /etc/edged -a ! -e /var/lib/edged")
