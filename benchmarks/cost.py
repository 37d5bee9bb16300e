"""CPU time and peak memory of whole processes: decoding alone, edged, and a MOG2 counter.

    python -m benchmarks.cost            simulated roads, in light and dense traffic
    python -m benchmarks.cost FOLDER...  clips (video.* and site.yaml), or folders of them

Each clip is repeated to --seconds, and coded again as H.264 at each height but its own.
It needs ffmpeg and GNU time.
"""

import argparse
import compileall
import subprocess
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np
import yaml

from benchmarks.scoring import print_head, print_row
from edged.sim.layout import Layout
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.traffic import random_traffic

RIVALS = Path(__file__).with_name("rivals.py")
FFMPEG = ["ffmpeg", "-v", "error", "-y"]
H264 = ["-c:v", "libx264", "-preset", "veryfast", "-pix_fmt", "yuv420p"]
SCENE_S = 15
VEHICLES_PER_HOUR = {"light": 200, "dense": 3000}  # that try to enter each of four lanes


def simulated(folder):
    layout = Layout().zoomed(720)
    for light in ("day", "night"):
        for traffic, flow in VEHICLES_PER_HOUR.items():
            (clip := folder / f"{light}-{traffic}").mkdir()
            (clip / "site.yaml").write_text(yaml.safe_dump(layout.site()))
            raw = ["-f", "rawvideo", "-pix_fmt", "bgr24", "-s", "1280x720", "-r", "25", "-i", "-"]
            command = [*FFMPEG, *raw, *H264, clip / "video.mp4"]
            scene = Scene(layout, random_traffic(layout, SCENE_S, 1, flow), SCENE_S, light)
            with subprocess.Popen(command, stdin=subprocess.PIPE) as coder:
                for frame in SimulatedCamera(scene):
                    coder.stdin.write(frame.image.tobytes())
            yield clip


def prepared(clip, height, seconds, folder):
    video, target = next(clip.glob("video.*")), folder / "timed.mp4"
    if cv2.VideoCapture(str(video)).get(cv2.CAP_PROP_FRAME_HEIGHT) != height:
        command = [*FFMPEG, "-i", video, "-vf", f"scale=-2:{height}", *H264, folder / "scaled.mp4"]
        subprocess.run(command, check=True)
        video = command[-1]
    repeat = ["-stream_loop", "-1", "-i", video, "-t", str(seconds), "-an", "-c", "copy"]
    subprocess.run([*FFMPEG, *repeat, target], check=True)
    return target


def cost(*words):
    """CPU seconds and megabytes. Under `time`, or the child would inherit our peak memory."""
    command = ["time", "-f", "%U %S %M", sys.executable, *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    user_s, system_s, kib = map(float, done.stderr.splitlines()[-1].split())
    return user_s + system_s, kib * 1024 / 1e6


def median_costs(clip, video, rounds):
    """The costs of decoding and of edged. They run in turn, so that both meet the same load."""
    rivals = (
        [RIVALS, "decode", video],
        ["-m", "edged", "analyze", video, "--config", clip / "site.yaml"],
    )
    return np.median([[cost(*words) for words in rivals] for _ in range(rounds)], axis=0)


def compare(clip, video, args):
    first_frames = video.with_name("start.mp4")
    subprocess.run([*FFMPEG, "-i", video, "-frames:v", "3", "-c", "copy", first_frames], check=True)
    (decode_s, decode_mb), (edged_s, edged_mb) = median_costs(clip, video, args.rounds)
    (decode_start_s, _), (edged_start_s, _) = median_costs(clip, first_frames, args.rounds)
    running = (edged_s - edged_start_s) / (decode_s - decode_start_s)
    row = [f"{decode_s:.1f}", f"{edged_s:.1f}", f"{edged_s / decode_s:.2f}", f"{running:.2f}"]
    row += [f"{decode_mb:.0f}", f"{edged_mb:.0f}"]
    return row if args.no_mog2 else [*row, f"{cost(RIVALS, 'mog2', video)[0] / decode_s:.1f}"]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folders", nargs="*", type=Path, metavar="FOLDER")
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--heights", type=int, nargs="+", default=[360, 720, 1080])
    parser.add_argument("--rounds", type=int, default=3, help="the median is shown")
    parser.add_argument("--no-mog2", action="store_true", help="it takes most of the time")
    args = parser.parse_args()

    # As pip does, or under PYTHONDONTWRITEBYTECODE each start would compile edged again.
    for package in ("edged", "kernels"):
        compileall.compile_dir(RIVALS.parents[1] / package, quiet=1)
    head = ["clip", "height", "decoding, CPU s", "edged, CPU s", "times decoding"]
    head += ["the same without start-up", "decoding, MB", "edged, MB"]
    print_head(*head, *["MOG2, times decoding"] * (not args.no_mog2))
    with tempfile.TemporaryDirectory() as name:
        clips = [site.parent for one in args.folders for site in sorted(one.rglob("site.yaml"))]
        if args.folders and not clips:
            parser.error("those folders hold no site.yaml")
        for clip in clips or simulated(Path(name)):
            for height in args.heights:
                video = prepared(clip, height, args.seconds, Path(name))
                print_row(clip.name, height, *compare(clip, video, args))


if __name__ == "__main__":
    main()
