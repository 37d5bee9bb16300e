"""Choosing the frames of a video that are worth a teacher's time."""

from __future__ import annotations

from contextlib import closing
from pathlib import Path

import cv2
import numpy as np

from edged.arrays import Image
from edged.capture.file import VideoFile
from edged.road.crop import UprightCrop

CANDIDATES_PER_FRAME = 4
FIRST_STEP_S = 0.15
ENLARGEMENT = 1.35  # of the crop, so that the teacher sees whole vehicles and their surroundings
MIN_ASPECT = 0.6
MAX_SIDE_PX = 640
CHANGE_LEVELS = 25


def choose_frames(
    video: Path, count: int, crop: UprightCrop | None = None, rotation: int = 0
) -> tuple[list[Image], Image]:
    """The busiest frame of each of `count` stretches of the video, and the background.

    With a crop, they show only its surroundings.
    """
    candidates: list[Image] = []
    step_s = FIRST_STEP_S
    with closing(VideoFile(video, rotation=rotation)) as source:
        for frame in source:
            candidates.append(_surroundings(frame.image, crop))
            if len(candidates) > 2 * CANDIDATES_PER_FRAME * count:  # memory stays bounded
                candidates, step_s = candidates[::2], 2 * step_s
            source.hand_back(frame.time_s + step_s)
    background = median_picture(candidates)
    busy = [(cv2.absdiff(one, background) > CHANGE_LEVELS).mean() for one in candidates]
    stretches = np.array_split(np.arange(len(candidates)), min(count, len(candidates)))
    return [candidates[max(stretch, key=busy.__getitem__)] for stretch in stretches], background


def median_picture(pictures: list[Image], most: int = 21) -> Image:
    """The median of at most so many of the pictures, which for a fixed camera is its background."""
    stack = np.stack(pictures[:: -(-len(pictures) // most)])
    stack.sort(axis=0)
    return np.array(stack[len(stack) // 2])


def _surroundings(image: Image, crop: UprightCrop | None) -> Image:
    if crop:
        size = np.array(image.shape[1::-1])
        scale = size / crop.road.frame_size
        extent = np.array(crop.shape[::-1]) * crop.step * scale
        middle = crop.origin * scale + extent / 2
        extent = np.minimum(np.maximum(extent, extent.max() * MIN_ASPECT) * ENLARGEMENT, size)
        left, top = np.clip(middle - extent / 2, 0, size - extent).astype(int)
        image = image[top : top + int(extent[1]), left : left + int(extent[0])]
    shrink = MAX_SIDE_PX / max(image.shape)
    if shrink >= 1:
        return image.copy()
    return np.asarray(cv2.resize(image, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA))
