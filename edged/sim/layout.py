"""The simulated road and its camera. Metres: x across, y away from the camera, z up."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edged.road.geometry import Floats

LANE_WIDTH_M = 3.5
FIELD_OF_VIEW_DEG = 52.0
NEAR_M, LINE_M, FAR_M = 17.0, 26.0, 60.0  # the drawn stretch and its count line


@dataclass(frozen=True)
class Layout:
    directions: tuple[int, ...] = (1, 1, -1, -1)  # for each lane: +1 goes away, -1 comes
    camera_height_m: float = 8.0
    camera_x_m: float = 0.0  # from the middle of the road
    frame_size: tuple[int, int] = (640, 360)

    @property
    def focal_px(self) -> float:
        return self.frame_size[0] / 2 / math.tan(math.radians(FIELD_OF_VIEW_DEG / 2))

    @property
    def camera(self) -> Floats:
        return np.array([self.camera_x_m, 0.0, self.camera_height_m])

    def edge_x(self, edge: float) -> float:
        """Lane `n`, counted from 0, lies between the edges `n` and `n + 1`."""
        return (edge - len(self.directions) / 2) * LANE_WIDTH_M

    def project(self, points: ArrayLike) -> Floats:
        """Pixels, through a pinhole that looks at the middle of the count line."""
        forward = np.array([0.0, LINE_M, 0.0]) - self.camera
        forward /= np.linalg.norm(forward)
        right = np.array([forward[1], -forward[0], 0.0]) / math.hypot(*forward[:2])
        downward = np.array([*(forward[2] * forward[:2]), -forward[:2] @ forward[:2]])
        axes = np.array([right, downward / np.linalg.norm(downward), forward])
        seen = (np.asarray(points) - self.camera) @ axes.T
        centre = (np.array(self.frame_size) - 1) / 2
        return np.asarray(centre + self.focal_px * seen[..., :2] / seen[..., 2:])

    def site(self, site_id: str = "simulated") -> dict[str, Any]:
        """The contents of this road's site file."""

        def pixel(edge: float, y: float) -> list[float]:
            return [round(float(axis), 2) for axis in self.project([self.edge_x(edge), y, 0.0])]

        outer = (0, len(self.directions))
        lanes = [
            {
                "id": lane_id(lane),
                "edges": [
                    [pixel(edge, y) for y in (NEAR_M, FAR_M)[::direction]]
                    for edge in (lane, lane + 1)
                ],
                "width_m": LANE_WIDTH_M,
            }
            for lane, direction in enumerate(self.directions)
        ]
        points = [
            {"pixel": pixel(edge, y), "ground_m": [self.edge_x(edge), y]}
            for edge in outer
            for y in (NEAR_M, FAR_M)
        ]
        road = {
            "frame_size": list(self.frame_size),
            "count_line": [pixel(edge, LINE_M) for edge in outer],
            "lanes": lanes,
            "calibration": {"camera_height_m": self.camera_height_m, "points": points},
        }
        return {"version": 1, "site": {"id": site_id}, "road": road}


def lane_id(lane: int) -> str:
    return str(lane + 1)
