"""From pixels to metres on the road plane."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from edged.road.geometry import Floats


@dataclass(frozen=True, eq=False)
class Calibration:
    homography: Floats
    camera_height_m: float | None = None

    @classmethod
    def fit(
        cls, pixels: Floats, ground_m: Floats, camera_height_m: float | None = None
    ) -> Calibration | None:
        """The least-squares plane through the points, or None if no camera could see them so."""
        # Centred, because OpenCV fits in single precision and map grids run to millions of metres.
        homography, _ = cv2.findHomography(pixels, ground_m - ground_m.mean(axis=0))
        if homography is None:
            return None
        depth = pixels @ homography[2, :2] + homography[2, 2]
        if not (np.all(depth > 0) or np.all(depth < 0)):
            return None
        return cls(np.asarray(homography, np.float64), camera_height_m)

    def to_ground(self, pixels: Floats) -> Floats:
        """Metres from the middle of the calibration points."""
        projected = pixels @ self.homography[:, :2].T + self.homography[:, 2]
        return np.asarray(projected[..., :2] / projected[..., 2:])
