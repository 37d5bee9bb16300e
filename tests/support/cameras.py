"""Each kind of camera, as far as it can be had with no board, to unplug and to stall."""

import os
import shutil
import signal
import subprocess
from contextlib import suppress

from tests.support.brokers import free_port
from tests.support.paths import ROOT

GST_LAUNCH = """#!/bin/bash
[ -e {folder}/unplugged ] && echo "ERROR: no cameras available" >&2 && exit 1
[[ "$*" == *width=1024* ]] && echo "ERROR: not negotiated" >&2 && exit 1
echo $$ > {folder}/pid
exec {real} ${{@/libcamerasrc/videotestsrc is-live=true}}
"""


class Usb:
    """OpenCV's real V4L2 code on the shim."""

    def __init__(self, folder, shim_env):
        self.source, self.env = "/dev/video-edged-test", shim_env | {"SHIM_FAULTS": str(folder)}
        self._folder = folder

    def unplug(self):
        (self._folder / "unplugged").touch()

    def stall(self):
        (self._folder / "stalled").touch()

    def mend(self):
        for fault in ("unplugged", "stalled"):
            (self._folder / fault).unlink(missing_ok=True)


class Csi(Usb):
    """Real GStreamer, with its test source in place of libcamera's. It cannot do 1024 pixels."""

    def __init__(self, folder, _shim_env=None):
        self.source, self._folder = "csi://0", folder
        self.env = os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"}
        scripts = {
            "gst-launch-1.0": GST_LAUNCH.format(folder=folder, real=shutil.which("gst-launch-1.0")),
            "gst-inspect-1.0": '#!/bin/sh\n[ "$1" = libcamerasrc ]\n',
            "rpicam-hello": "#!/bin/sh\necho '0 : imx708 [4608x2592] (/base/soc/imx708@1a)'\n",
        }
        for name, script in scripts.items():
            (folder / name).write_text(script)
            (folder / name).chmod(0o755)

    @property
    def pid(self):
        return int((self._folder / "pid").read_text())

    def unplug(self):
        super().unplug()
        with suppress(FileNotFoundError):
            os.kill(self.pid, signal.SIGKILL)

    def stall(self):
        super().unplug()  # or it would be back before it is missed
        os.kill(self.pid, signal.SIGSTOP)


class Rtsp:
    def __init__(self, _folder, _shim_env):
        self._port, self._server, self.env = free_port(), None, os.environ
        self.source = f"rtsp://admin:hunter2@127.0.0.1:{self._port}/road"

    def unplug(self):
        if self._server:
            self._server.kill()
            self._server.wait()

    def stall(self):
        self._server.send_signal(signal.SIGSTOP)

    def mend(self):
        self.unplug()
        script = ROOT / "tests/support/rtsp_server.py"
        self._server = subprocess.Popen(["/usr/bin/python3", script, str(self._port)])
