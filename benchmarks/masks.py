"""Score the foreground and shadow methods against changedetection.net masks, inside the lanes.

    python -m benchmarks.masks CLIP...

A clip is a folder with video.*, site.yaml and masks.tar.gz. Scores are over the cells of the road
view, and shadow counts as background, as that data set has it. The SVM has not seen the camera.
"""

import argparse
import tarfile
from collections import Counter, defaultdict
from pathlib import Path

import cv2
import numpy as np

from benchmarks.classifiers import left_out_classifiers
from edged.capture.file import VideoFile
from edged.kernels.cpu import CpuBackend
from edged.kernels.pixels import apply_gain
from edged.kernels.resample import Sampling
from edged.models.store import SHIPPED_BLOCKS, load_blocks
from edged.road.view import RoadView
from edged.training.clips import Clip
from edged.vision.background import BackgroundUpdater
from edged.vision.day.bodies import BODY_PRESETS, BodyDetector, BodyStages, lane_cells
from edged.vision.stabilizer import Stabilizer

STILL, SHADOW, MOVING = 0, 50, 255
MOG2_SHADOW = 127
METHODS = {
    "difference": BodyStages(),
    "difference + blocks": BodyStages(shadows="blocks"),
    "adaptive": BodyStages("adaptive"),
    **BODY_PRESETS,
}


def read_masks(archive: Path) -> dict[int, np.ndarray]:
    """By frame, counted from 0."""
    with tarfile.open(archive) as tar:
        files = {Path(one.name).stem: tar.extractfile(one).read() for one in tar if one.isfile()}
    first, last = map(int, files["temporalROI"].split())
    return {
        number - 1: cv2.imdecode(np.frombuffer(files[name], np.uint8), cv2.IMREAD_GRAYSCALE)
        for number in range(first, last + 1)
        if (name := f"gt{number:06}") in files
    }


def masks_found(clip: Clip, blocks):
    """For each frame: where the view's cells lie in it, and each method's masks before and after
    it removes shadows."""
    view, stabilizer, mog2 = (
        RoadView(clip.road),
        Stabilizer(),
        cv2.createBackgroundSubtractorMOG2(),
    )
    points, lanes = view.sample_points(clip.road.frame_size), lane_cells(view)
    sampling = Sampling(points, clip.road.frame_size)
    backend = CpuBackend(sampling)
    background = BackgroundUpdater(backend)
    detectors = {name: BodyDetector(view, backend, one, blocks) for name, one in METHODS.items()}
    shift = (0, 0)
    for image, time_s in VideoFile(clip.video, rotation=clip.rotation):
        backend.load(image)
        if stabilizer.is_due(time_s):
            shift = stabilizer.shift(backend.hsv_histograms().values, clip.road.frame_size, time_s)
            backend.shift_view(*shift)
        gain = background.update(time_s)
        where = np.where(lanes[..., None], points + shift, -1).astype(np.float32)
        theirs = cv2.remap(mog2.apply(image), where, None, cv2.INTER_NEAREST)
        found = {"OpenCV MOG2": (theirs >= MOG2_SHADOW, theirs > MOG2_SHADOW)}
        for name, detector in detectors.items():
            foreground = detector.segment(
                backend.view(), apply_gain(backend.background(), gain), time_s
            )
            found[name] = foreground.mask, detector.remove_shadows(foreground)
        yield where, found


def tally(folder: Path) -> dict[str, Counter]:
    truths, tallies = read_masks(folder / "masks.tar.gz"), defaultdict(Counter)
    blocks = load_blocks(Path(left_out_classifiers(folder).get("block_model", SHIPPED_BLOCKS)))
    for number, (where, found) in enumerate(masks_found(Clip(folder), blocks)):
        if number not in truths:
            continue
        truth = cv2.remap(truths[number], where, None, cv2.INTER_NEAREST, borderValue=85)
        moving, shadow = truth == MOVING, truth == SHADOW
        for name, (changed, kept) in found.items():
            cells = {
                "moving": moving,
                "hits": moving & kept,
                "false": (shadow | (truth == STILL)) & kept,
                "shadow": shadow & changed,
                "shadow found": shadow & changed & ~kept,
                "vehicle": moving & changed,
                "vehicle kept": moving & changed & kept,
            }
            tallies[name].update({key: np.count_nonzero(mask) for key, mask in cells.items()})
    return tallies


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("clips", nargs="+", type=Path, metavar="CLIP")
    print("| clip | method | F-measure | shadow found | vehicle kept |\n" + "| --- " * 5 + "|")
    for folder in parser.parse_args().clips:
        for name, n in tally(folder).items():
            f_measure = 2 * n["hits"] / (n["moving"] + n["hits"] + n["false"])
            shares = n["shadow found"] / max(n["shadow"], 1), n["vehicle kept"] / n["vehicle"]
            print(
                f"| {folder.name} | {name} | {f_measure:.2f} | {shares[0]:.0%} | {shares[1]:.0%} |"
            )


if __name__ == "__main__":
    main()
