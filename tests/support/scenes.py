"""Running the pipeline on simulated and recorded frames."""

from edged.config.model import Config
from edged.kernels.cpu import CpuBackend
from edged.pipeline import Pipeline
from edged.sim.layout import lane_id
from edged.sim.scene import SimulatedCamera
from edged.traffic.passages import Passage


def road_of(layout):
    return Config.model_validate(layout.site()).road.build()


def run_pipeline(road, frames, backend=CpuBackend, **settings):
    pipeline = Pipeline(road, backend, **settings)
    return [event for frame in frames for event in pipeline.process(*frame)] + pipeline.finish()


def passages_in(events):
    return [event for event in events if isinstance(event, Passage)]


def count_scene(scene, backend=CpuBackend):
    return passages_in(run_pipeline(road_of(scene.layout), SimulatedCamera(scene), backend))


def match(vehicles, passages):
    """The (vehicle, passage) hits, and their Jaccard score."""
    left, hits = list(passages), []
    for vehicle in vehicles:
        for passage in left:
            on_time = abs(passage.time_s - vehicle.crossing_s) < 0.4
            if on_time and passage.lane == lane_id(vehicle.lane):
                hits.append((vehicle, passage))
                left.remove(passage)
                break
    return hits, len(hits) / (len(vehicles) + len(left))
