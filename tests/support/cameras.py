"""A stand-in for each kind of camera, which a test can unplug, stall and restore."""

import hashlib
import os
import re
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import threading
import time
import weakref
from base64 import b64encode
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import cycle

from tests.support.paths import ROOT

PI_LISTING = """Available cameras
-----------------
0 : imx708 [4608x2592 10-bit RGGB] (/base/soc/i2c0mux/i2c@1/imx708@1a)
    Modes: 'SRGGB10_CSI2P' : 1536x864 [120.13 fps - (768, 432)/3072x1728 crop]
                             2304x1296 [56.03 fps - (0, 0)/4608x2592 crop]
                             4608x2592 [14.35 fps - (0, 0)/4608x2592 crop]
"""
# What gst-inspect-1.0 says of libcamerasrc, as far as it matters here.
OLD_LIBCAMERA = "  Version    0.3.2+99-1230f78d\n  camera-name : \n  exposure-time : \n"
NEW_LIBCAMERA = (
    "  Version    0.6.0\n  camera-name : \n  exposure-time : \n  exposure-time-mode : \n"
    "  sensor-config : \n"
)


class Usb:
    """OpenCV's real V4L2 code, on the shim."""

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
    """The real GStreamer, with a stand-in for libcamerasrc. It cannot do a width of 1024."""

    def __init__(self, folder, _shim_env=None, about=NEW_LIBCAMERA):
        self.source, self._folder = "csi://0", folder
        self.env = os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"}
        (folder / "about").write_text(about)
        (folder / "listing").write_text(PI_LISTING)
        stand_in = f"{sys.executable} -S {ROOT}/tests/support/fake_libcamerasrc.py"
        real = shutil.which("gst-launch-1.0", path=os.defpath)
        scripts = {
            "gst-launch-1.0": f'exec {stand_in} {folder} {real} "$@"',
            "gst-inspect-1.0": f'[ "$1" = libcamerasrc ] && cat {folder}/about',
            "rpicam-hello": f"cat {folder}/listing",
        }
        for name, script in scripts.items():
            (folder / name).write_text(f"#!/bin/sh\n{script}\n")
            (folder / name).chmod(0o755)

    @property
    def pid(self):
        return int((self._folder / "pid").read_text())

    def unplug(self):
        super().unplug()
        with suppress(FileNotFoundError):
            os.kill(self.pid, signal.SIGKILL)

    def stall(self):
        super().unplug()  # otherwise it would be back before it is missed
        os.kill(self.pid, signal.SIGSTOP)


class Rtsp:
    """GStreamer's RTSP server. `options` are those of rtsp_server.py."""

    def __init__(self, _folder=None, _shim_env=None, options=("--login", "admin", "hunter2")):
        # The port stays bound while the camera is unplugged, or another test could be given it.
        reserved = socket.socket()
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        weakref.finalize(self, reserved.close)
        self.port, self._server, self.env = reserved.getsockname()[1], None, os.environ
        self.source = f"rtsp://admin:hunter2@127.0.0.1:{self.port}/road"
        self._options = options

    def unplug(self):
        if self._server:
            self._server.kill()
            self._server.wait()

    def stall(self):
        self._server.send_signal(signal.SIGSTOP)

    def mend(self):
        self.unplug()
        command = ["/usr/bin/python3", ROOT / "tests/support/rtsp_server.py", str(self.port)]
        self._server = subprocess.Popen([*command, *self._options], stdout=subprocess.PIPE)
        with self._server.stdout as ready:
            assert ready.readline() == b"listening\n"

    def __enter__(self):
        self.mend()
        return self

    def __exit__(self, *_):
        self.unplug()


# How cameras frame each JPEG of a multipart response.
MJPEG_STYLES = {
    "with-length": b"--frame\r\nContent-Length: %(size)d\r\n\r\n%(jpeg)s\r\n",
    "no-length": b"--frame\r\nContent-type: image/jpeg\r\n\r\n%(jpeg)s\r\n",
    "no-line-break": b"--frame\nContent-Type: image/jpeg\n\n%(jpeg)s",
    "time-stamped": (
        b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %(size)d\r\n"
        b"X-Timestamp: %(time).6f\r\n\r\n%(jpeg)s\r\n"
    ),
}


@contextmanager
def mjpeg_camera(jpegs, frame_rate, style="with-length", login=None, digest=False, tls=None):
    """Serves the JPEGs over and over at /video, and one at /snapshot. Yields the port."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if login and not self._is_logged_in():
                challenge = (
                    'Digest realm="cam", nonce="n", qop="auth"' if digest else 'Basic realm="cam"'
                )
                self._answer(401, **{"WWW-Authenticate": challenge})
            elif self.path == "/snapshot":
                self._answer(200, **{"Content-Type": "image/jpeg"})
            elif self.path != "/video":
                self._answer(404)
            else:
                self._answer(200, **{"Content-Type": "multipart/x-mixed-replace; boundary=frame"})
                with suppress(OSError):
                    self._stream()

        def _stream(self):
            began_s = time.monotonic()
            for index, jpeg in enumerate(cycle(jpegs)):
                due_s = began_s + index / frame_rate
                time.sleep(max(0, due_s - time.monotonic()))
                fields = {b"size": len(jpeg), b"jpeg": jpeg, b"time": due_s}
                self.wfile.write(MJPEG_STYLES[style] % fields)

        def _answer(self, status, **headers):
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()

        def _is_logged_in(self):
            given = self.headers.get("Authorization", "")
            if not digest:
                return given == f"Basic {b64encode(':'.join(login).encode()).decode()}"
            fields = dict(re.findall(r'(\w+)="?([^",]*)', given))
            secret, request = _md5(f"{login[0]}:cam:{login[1]}"), _md5(f"GET:{self.path}")
            counter = f"{fields.get('nc')}:{fields.get('cnonce')}"
            return fields.get("response") == _md5(f"{secret}:n:{counter}:auth:{request}")

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.handle_error = lambda *_: None  # a client that rejects the certificate hangs up
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*tls)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def _md5(text):
    return hashlib.md5(text.encode()).hexdigest()
