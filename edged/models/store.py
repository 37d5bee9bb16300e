"""Reads and writes trained models. They are numbers in JSON, so loading one runs no code."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from edged.config import limits
from edged.errors import UserError
from edged.files import read_text
from edged.kernels.block_classifier import BINS, COMPONENTS, BlockModel, Version1BlockModel
from edged.kernels.box_layout import ConvWeights
from edged.kernels.interface import Layer
from edged.kernels.lamp_classifier import FEATURES, Stumps, Version1Stumps
from edged.kernels.network import MAX_WEIGHT
from edged.models import box_model
from edged.vision.road_view_cnn import ARCHITECTURE

FORMAT_VERSION = 1
CLASSIFIER_VERSION = 2  # of lamps and blocks, whose features differ from those of version 1
SHIPPED_BOXES = Path(__file__).with_name("boxes.json")
SHIPPED_NETWORK = Path(__file__).with_name("network.json")
SHIPPED_LAMPS = Path(__file__).with_name("lamps.json")
SHIPPED_BLOCKS = Path(__file__).with_name("blocks.json")

Model = TypeVar("Model")


def load_boxes(path: Path = SHIPPED_BOXES) -> list[ConvWeights]:
    """Read the box detector's CNN."""
    return _load(path, "boxes", {FORMAT_VERSION: box_model.layers_of})


def load_network(path: Path = SHIPPED_NETWORK) -> list[Layer]:
    """Read the road-view CNN's layers from a model file."""
    return _load(path, "network", {FORMAT_VERSION: _parse_network})


def load_stumps(path: Path = SHIPPED_LAMPS) -> Stumps:
    """Read the AdaBoost lamp classifier from a model file."""
    kinds = {FORMAT_VERSION: Version1Stumps, CLASSIFIER_VERSION: Stumps}
    return _load(path, "lamps", {one: partial(_parse_stumps, kinds[one]) for one in kinds})


def load_blocks(path: Path = SHIPPED_BLOCKS) -> BlockModel:
    """Read the SVM block classifier from a model file."""
    kinds = {FORMAT_VERSION: Version1BlockModel, CLASSIFIER_VERSION: BlockModel}
    return _load(path, "blocks", {one: partial(_parse_blocks, kinds[one]) for one in kinds})


def dump_boxes(layers: Sequence[ConvWeights]) -> str:
    """Return the text of a model file for the box detector's CNN."""
    return _dump("boxes", box_model.rows_of(layers))


def dump_blocks(model: BlockModel) -> str:
    """Return the SVM block classifier as the text of a model file."""
    version = FORMAT_VERSION if isinstance(model, Version1BlockModel) else CLASSIFIER_VERSION
    return _dump("blocks", [matrix.round(5).tolist() for matrix in model], version)


def dump_network(layers: Sequence[Layer]) -> str:
    """Return the road-view CNN as the text of a model file."""
    rows = [
        {
            "weights": layer.weights.astype(int).ravel().tolist(),
            "scales": layer.scales.tolist(),
            "biases": layer.biases.tolist(),
        }
        for layer in layers
    ]
    return _dump("network", rows)


def dump_stumps(stumps: Stumps) -> str:
    """Return the AdaBoost lamp classifier as the text of a model file."""
    rows = list(zip(*(column.tolist() for column in stumps), strict=True))
    return _dump("lamps", rows, FORMAT_VERSION if stumps.is_version_1 else CLASSIFIER_VERSION)


def _dump(kind: str, rows: Sequence[object], version: int = FORMAT_VERSION) -> str:
    lines = ",\n".join(json.dumps(row, separators=(",", ":")) for row in rows)
    return f'{{"model": "{kind}", "version": {version}, "rows": [\n{lines}\n]}}\n'


def _load(path: Path, kind: str, parsers: Mapping[int, Callable[[Any], Model]]) -> Model:
    text = read_text(path, "model", limits.MODEL_BYTES)
    try:
        stored = json.loads(text)
        if stored["version"] > max(parsers) and stored.get("model", kind) == kind:
            raise UserError(f"{path} was trained by a later edged: upgrade to read it")
        _require(stored["model"] == kind)
        return parsers[stored["version"]](stored["rows"])
    except (ValueError, TypeError, LookupError, RecursionError, OverflowError):
        raise UserError(f"{path} is not a whole model from `edged train {kind}`") from None


def _parse_network(rows: Any) -> list[Layer]:
    layers = []
    for row, (shape, stride, dilation, skip) in zip(rows, ARCHITECTURE, strict=True):
        weights = np.array(row["weights"], np.int32).reshape(shape).astype(np.float32)
        scales, biases = (
            np.array(row[key], np.float32).reshape(shape[-1]) for key in ("scales", "biases")
        )
        _require(np.abs(weights).max() <= MAX_WEIGHT and np.isfinite([scales, biases]).all())
        layers.append(Layer(weights, scales, biases, stride, dilation, skip))
    return layers


def _parse_stumps(kind: type[Stumps], rows: Any) -> Stumps:
    table = np.array(rows, np.float64)
    features, thresholds, weights = table.T
    _require(table.ndim == 2 and np.isfinite(table).all() and set(features) <= set(range(FEATURES)))
    return kind(features.astype(np.int64), thresholds, weights)


def _parse_blocks(kind: type[BlockModel], rows: Any) -> BlockModel:
    axes, form = (np.array(row, np.float64) for row in rows)
    _require(axes.shape == (BINS, COMPONENTS) and form.shape == (COMPONENTS + 1,) * 2)
    _require(np.isfinite(axes).all() and np.isfinite(form).all())
    return kind(axes, form)


def _require(holds: object) -> None:
    if not holds:
        raise ValueError
