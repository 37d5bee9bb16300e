import shutil
from contextlib import closing

import numpy as np
import pytest
import yaml

from edged.cli.outputs import VideoOutput
from edged.kernels.lamp_classifier import FEATURES
from edged.models.store import load_blocks, load_network, load_stumps
from edged.reports.manual_counts import CountedVehicle
from edged.sim.layout import Layout
from edged.sim.scene import Scene, SimulatedCamera
from edged.sim.traffic import Vehicle
from edged.training import road_view_cnn
from edged.training.adaboost import train_stumps
from edged.training.batches import CROP, pools_of, prepare, sample
from edged.training.box_labelled import box_labelled_examples
from edged.training.boxes.frames import choose_frames
from edged.training.clips import Clip
from edged.training.examples import BODY, Annotation, Example
from edged.training.gradients import gradient
from edged.training.recorded import recorded_examples
from edged.training.synthetic import synthetic_examples
from tests.support.commands import edged, read_events, refusal, site_with
from tests.support.scenes import methods, road_of


@pytest.fixture(scope="module")
def examples():
    return [prepare(example) for example in synthetic_examples(18)]


def test_gradients_against_finite_differences(examples):
    rng = np.random.default_rng(0)
    planes, targets = sample(max(examples, key=lambda example: len(example.annotations)), rng)
    planes = planes.astype(float) / road_view_cnn.INPUT_SCALE
    layers = [
        layer._replace(weights=layer.weights.astype(float), biases=layer.biases.astype(float))
        for layer in road_view_cnn._dequantise(load_network())
    ]
    found = gradient(layers, planes, targets)
    for layer, *grads in zip(layers, found.weights, found.biases, strict=True):
        for array, grad in zip((layer.weights, layer.biases), grads, strict=True):
            nudge = rng.normal(0, 1e-8, array.shape)
            array += nudge
            change = gradient(layers, planes, targets).loss - found.loss
            array -= nudge
            assert change == pytest.approx((grad * nudge).sum(), rel=0.02)


def test_training_from_scratch_lowers_the_loss(examples):
    short, longer = (
        road_view_cnn.train_network(pools_of(examples, []), steps) for steps in (10, 60)
    )
    assert longer.loss < 0.8 * short.loss


def test_an_annotation_follows_its_image_through_the_crop():
    view = np.zeros((96, 128, 3), np.uint8)
    view[46:51, 70:74] = 200
    annotation = Annotation(72 / 32, 48 / 32)
    example = prepare(
        Example(
            view, view, np.ones((96, 128), np.uint8), np.zeros((96, 128, 2), "f4"), [annotation]
        )
    )
    for seed in range(10):
        planes, targets = sample(example, np.random.default_rng(seed))
        light = (planes[..., 1] - 60).clip(0)
        centre = (np.mgrid[: CROP[0], : CROP[1]] * light).sum(axis=(1, 2)) / light.sum()
        ((row, column),) = np.argwhere(targets.values[..., 0] > 0.999)
        assert (row, column) + targets.values[row, column, 2:0:-1] == pytest.approx(
            (centre - 0.5) / 2, abs=0.15
        )


def test_adaboost_learns_what_no_one_stump_can():
    features = np.random.default_rng(0).normal(0, 1, (3000, FEATURES)).astype(np.float32)
    labels = np.abs(features[:, 3]) + features[:, 70] > 1
    right = [
        np.mean(
            (train_stumps(features[:2000], labels[:2000], n).votes(features[2000:]) > 0)
            == labels[2000:]
        )
        for n in (1, 60)
    ]
    assert right[0] < 0.85 < 0.92 < right[1]


def test_ground_truth_sorts_tracks_into_positives_negatives_and_ignored():
    layout = Layout((-1, -1, -1))
    scene = Scene(layout, [Vehicle(0, -1, 2.5, 60), Vehicle(1, -1, 2.5, 60)], 4, "night")
    truth = [CountedVehicle(2.5, 2.8, (lane,), False) for lane in "13"]
    found = recorded_examples(SimulatedCamera(scene), road_of(layout), methods(), truth)
    lanes = {
        (int(annotation.across + 0.5), annotation.certain)
        for example in found
        for annotation in example.annotations
    }
    assert lanes - {(1, False)} == {(1, True), (3, False)}


def test_the_box_detector_labels_a_car_as_body_and_its_shadow_as_none():
    layout = Layout((-1, -1))
    scene = Scene(
        layout,
        [Vehicle(0, -1, 2.0, 60, paint=(200, 200, 200))],
        2.2,
        frame_rate=10,
        shadow_throw=(2.4, 0.2),
    )
    *_, last = box_labelled_examples(SimulatedCamera(scene), road_of(layout), methods())
    ratio = last.view[..., 1] / np.maximum(last.background[..., 1], 1)
    assert [(int(one.across + 0.5), one.certain) for one in last.annotations] == [(1, True)]
    assert (ratio[last.bodies == BODY] > 1.2).mean() > 0.3
    assert np.count_nonzero((ratio < 0.8) & (ratio > 0) & (last.bodies == 0)) > 50
    assert not (ratio[last.bodies == 0] > 1.3).any()


def test_a_clip_is_turned_as_its_site_file_says(tmp_path):
    layout = Layout((-1, -1))
    scene = Scene(layout, [Vehicle(0, -1, 2.0, 60)], 3, frame_rate=10)
    (tmp_path / "site.yaml").write_text(
        yaml.safe_dump(layout.site() | {"camera": {"rotation": 180}})
    )
    with closing(VideoOutput(tmp_path / "video.mp4", scene.frame_rate)) as video:
        for frame in SimulatedCamera(scene):
            video.write(np.ascontiguousarray(frame.image[::-1, ::-1]))
    clip = Clip(tmp_path)
    for found in clip.examples(methods()), clip.box_labelled(methods()):
        marks = [mark for one in found for mark in one.annotations if mark.certain]
        assert {int(mark.across + 0.5) for mark in marks} == {1}
    background = choose_frames(clip.video, 1, rotation=clip.rotation)[1]
    assert np.abs(background - SimulatedCamera(scene).draw(0).astype(int)).mean() < 8


def test_models_trained_on_a_users_clip_count_it(tmp_path):
    clip = tmp_path / "clip"
    edged("simulate", clip, "--light", "night", "--seconds", 9, "--seed", 3, check=True)
    vehicles = len((clip / "truth.csv").read_text().splitlines()) - 1
    edged(
        "train",
        "network",
        clip,
        "--scenes",
        6,
        "--steps",
        20,
        "--out",
        tmp_path / "n.json",
        check=True,
    )
    (clip / "truth.csv").unlink()
    edged("train", "lamps", clip, "--scenes", 6, "--out", tmp_path / "l.json", check=True)
    assert not np.array_equal(load_network(tmp_path / "n.json")[0].biases, load_network()[0].biases)
    assert not np.array_equal(load_stumps(tmp_path / "l.json").weights, load_stumps().weights)
    for choice in (
        {"network_model": "n.json"},
        {"lamp_model": "l.json", "night": {"lamps": "adaboost"}},
    ):
        site, events = site_with(clip, tmp_path, methods=choice), tmp_path / "events.jsonl"
        edged("analyze", clip / "video.mp4", "--config", site, "--events", events, check=True)
        assert len(read_events(events)) == vehicles


def test_a_block_model_is_trained_and_used(clip, tmp_path):
    edged("train", "blocks", clip, "--scenes", 6, "--out", tmp_path / "b.json", check=True)
    assert not np.array_equal(load_blocks(tmp_path / "b.json").form, load_blocks().form)
    site = site_with(clip, tmp_path, methods={"day": "zhou", "block_model": "b.json"})
    events = tmp_path / "events.jsonl"
    edged("analyze", clip / "video.mp4", "--config", site, "--events", events, check=True)
    assert read_events(events)


def test_training_refuses_before_it_starts(clip, tmp_path):
    out = tmp_path / "model.json"
    assert "one file named video.*" in refusal("train", "lamps", tmp_path, "--out", out)
    assert "nothing to train on" in refusal("train", "network", "--scenes", 0, "--out", out)
    assert "cannot write" in refusal("train", "lamps", "--out", tmp_path / "absent/model.json")
    shutil.copy(clip / "site.yaml", out)
    assert "is there already" in refusal("train", "lamps", clip, "--out", out)
