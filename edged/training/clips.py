"""A clip is a folder with a video, its site.yaml and optional ground truth in truth.csv."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from edged.capture.file import VideoFile
from edged.config.loading import load_config
from edged.errors import UserError
from edged.reports.manual_counts import CountedVehicle, read_count
from edged.reports.times import in_seconds
from edged.training.box_labelled import box_labelled_examples
from edged.training.examples import Example
from edged.training.recorded import recorded_examples
from edged.vision.methods import Methods


def read_truth(path: Path, lanes: list[str]) -> list[CountedVehicle]:
    """Read a clip's ground truth, which must have one row for each vehicle."""
    if not (vehicles := read_count(path, lanes, in_seconds).vehicles):
        raise UserError(f"{path} holds totals: training needs one row a vehicle")
    return vehicles


class Clip:
    """A clip folder. Its files are checked at once, so that errors show before training."""

    def __init__(self, folder: Path) -> None:
        videos = sorted(folder.glob("video.*"))
        if len(videos) != 1:
            raise UserError(f"{folder} must be a folder with site.yaml and one file named video.*")
        self.video = videos[0]
        VideoFile(self.video).close()
        config = load_config(folder / "site.yaml")
        self.road, self.rotation = config.drawn.build(), config.rotation
        truth, lanes = folder / "truth.csv", [lane.id for lane in self.road.lanes]
        self.truth = read_truth(truth, lanes) if truth.exists() else None

    def box_labelled(self, methods: Methods) -> Iterator[Example]:
        with closing(VideoFile(self.video, rotation=self.rotation)) as frames:
            yield from box_labelled_examples(frames, self.road, methods)

    def examples(self, methods: Methods) -> list[Example]:
        with closing(VideoFile(self.video, rotation=self.rotation)) as frames:
            return recorded_examples(frames, self.road, methods, self.truth)
