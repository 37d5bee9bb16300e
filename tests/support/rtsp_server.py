"""An RTSP camera on loopback. It needs the GStreamer bindings of Debian's own Python."""

import argparse

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import Gio, GLib, Gst, GstRtspServer  # noqa: E402

parser = argparse.ArgumentParser()
parser.add_argument("port")
parser.add_argument("--login", nargs=2, metavar=("USER", "PASSWORD"))
parser.add_argument("--tls", nargs=2, metavar=("CERTIFICATE", "KEY"))
options = parser.parse_args()

Gst.init(None)
factory = GstRtspServer.RTSPMediaFactory()
factory.set_launch(
    "videotestsrc is-live=true ! video/x-raw,format=I420,width=320,height=240,framerate=10/1"
    " ! jpegenc ! rtpjpegpay name=pay0"
)
factory.add_role_from_structure(
    Gst.Structure.new_from_string("viewer,media.factory.access=true,media.factory.construct=true")
)
viewer = GstRtspServer.RTSPToken()
viewer.set_string("media.factory.role", "viewer")
auth = GstRtspServer.RTSPAuth()
if options.login:
    auth.add_basic(GstRtspServer.RTSPAuth.make_basic(*options.login), viewer)
else:
    auth.set_default_token(viewer)
if options.tls:
    auth.set_tls_certificate(Gio.TlsCertificate.new_from_files(*options.tls))

server = GstRtspServer.RTSPServer(address="127.0.0.1", service=options.port)
server.set_auth(auth)
server.get_mount_points().add_factory("/road", factory)
if not server.attach(None):
    raise SystemExit(f"cannot listen on port {options.port}")
print("listening", flush=True)
GLib.MainLoop().run()
