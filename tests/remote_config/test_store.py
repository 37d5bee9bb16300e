"""How the site file and remote patches combine, and what any input does to them."""

import json
from contextlib import suppress

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from edged.config.loading import parse_config
from edged.config.model import Config
from edged.errors import UserError
from edged.pipeline import Pipeline
from edged.remote_config.merge_patch import PATCHABLE, apply_patch, diff_patch, tree_of
from edged.remote_config.request import parse_request
from edged.remote_config.store import ConfigStore
from edged.service.effective_config import load_effective_config
from edged.sim.layout import Layout
from tests.support.paths import ROOT
from tests.support.scenes import methods

FULL = (ROOT / "config/full.yaml").read_text()
METHODS = methods()


def write_site(folder, **sections):
    own = {"state_dir": str(folder), "remote_config": {"enabled": True}}
    (folder / "site.yaml").write_text(yaml.safe_dump(Layout().site() | own | sections))
    return folder / "site.yaml"


def request(revision, patch):
    fields = {"request_id": revision, "revision": revision, "patch": patch}
    return parse_request(json.dumps(fields).encode())


def restarted(path):
    found = ConfigStore.of_file(path)
    found.adopt(found.reread())
    return found


def test_for_each_key_the_later_change_wins(tmp_path):
    box = ConfigStore.of_file(write_site(tmp_path))
    patch = request(1, {"report": {"interval_s": 5}, "methods": {"night": {"pairing": "groups"}}})
    box.accept(box.patched(patch), patch)
    for edit, interval_s in [({}, 5), ({"interval_s": 30}, 30), ({}, 60)]:
        box = restarted(write_site(tmp_path, report=edit))
        assert (box.revision, box.config.report.interval_s) == (1, interval_s)
        assert box.config.methods.night.pairing == "groups"
    box = restarted(write_site(tmp_path, remote_config={}))
    assert box.config.methods.night == "fusion"
    with pytest.raises(UserError, match="remote config is off"):
        box.authenticate(patch)


def test_patches_that_an_edit_does_not_fit_come_back_when_it_is_mended(tmp_path):
    remote, patch = {"enabled": True, "brokers": ["spare"]}, request(1, {"mqtt": {"host": "spare"}})
    box = ConfigStore.of_file(write_site(tmp_path, remote_config=remote))
    box.accept(box.patched(patch), patch)
    for _ in range(2):
        box = restarted(write_site(tmp_path, report={"interval_s": 30}))
        assert (box.config.mqtt.host, len(box.faults)) == ("127.0.0.1", 1)
    box = restarted(write_site(tmp_path, report={"interval_s": 30}, remote_config=remote))
    assert (box.config.mqtt.host, box.config.report.interval_s, box.faults) == ("spare", 30, [])


def test_commands_note_what_a_patch_has_removed(tmp_path):
    box, patch = ConfigStore.of_file(write_site(tmp_path)), {"road": {"calibration": None}}
    box.accept(box.patched(request(1, patch)), request(1, patch))
    notes = load_effective_config(tmp_path / "site.yaml").notes
    assert notes == ["patches up to revision 1 removed road.calibration"]


def test_stored_patches_of_version_1_open_whole(tmp_path):
    (tmp_path / "simulated.remote.json").write_text(
        '{"version": 1, "revision": 7, "local": {"report": {"interval_s": 60}}, "answers": [],'
        ' "patch": {"report": {"interval_s": 5}}}'
    )
    box = ConfigStore.of_file(write_site(tmp_path))
    assert (box.revision, box.config.report.interval_s) == (7, 5)


@pytest.mark.parametrize(
    "patch",
    [
        {"site": {"id": "b"}},
        {"state_dir": "/tmp"},
        {"camera": None},
        {"methods": None},
        {"methods": {"network_model": "/etc/shadow"}},
        {"mqtt": {"tls": None}},
        {"mqtt": {"tls": {"alpn": "mqtt"}}},
        {"mqtt": {"client_id": "another"}},
        {"mqtt": {"transport": "websockets"}},
        {"mqtt": {"websocket_path": "/other"}},
        {"mqtt": {"messages_per_s": 1000}},
        {"mqtt": {"password_file": "/etc/shadow"}},
        {"remote_config": {"key_file": None}},
    ],
)
def test_what_cannot_be_patched(patch, tmp_path):
    with pytest.raises(UserError, match="cannot be changed from afar"):
        ConfigStore.of_file(write_site(tmp_path)).patched(request(1, patch))


def places_in(tree, above=()):
    for name, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        yield (*above, name)
        if isinstance(value, dict | list):
            yield from places_in(value, (*above, name))


TREE = tree_of(parse_config(FULL))
NAMES = st.sampled_from(sorted({str(key[-1]) for key in (*places_in(TREE), *PATCHABLE)}))
SCALARS = st.booleans() | st.integers(-99, 700) | st.integers() | st.floats() | st.text(max_size=9)
VALUES = st.recursive(
    SCALARS | st.none(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=8,
)
EDITS = st.lists(st.tuples(st.sampled_from(list(places_in(TREE))), VALUES), min_size=1, max_size=2)


def edited(edits):
    tree = json.loads(json.dumps(TREE))
    for place, value in edits:
        with suppress(LookupError, TypeError):
            part = tree
            for name in place[:-1]:
                part = part[name]
            part[place[-1]] = value
    return json.loads(json.dumps(tree))


@given(EDITS)
def test_any_patch_is_refused_or_runs_and_touches_only_what_it_may(edits):
    before = Config.model_validate(TREE | {"state_dir": "/nonexistent"})
    with suppress(UserError):
        after = ConfigStore(before).patched(request(1, diff_patch(TREE, edited(edits)))).config
        Pipeline(after.road.build(), METHODS).process(np.zeros((90, 160, 3), np.uint8), 0)
        assert (after.site, after.state_dir) == (before.site, before.state_dir)
        assert after.camera.source == before.camera.source


@given(EDITS, st.integers(0, len(FULL)), st.text(max_size=6))
def test_any_site_file_is_refused_or_runs(edits, at, typed):
    for text in (yaml.safe_dump(edited(edits)), FULL[:at] + typed + FULL[at + 1 :]):
        with suppress(UserError):
            assert Pipeline(parse_config(text).road.build(), METHODS).view.lanes


@given(st.binary() | VALUES.map(lambda value: json.dumps({"request_id": value}).encode()))
def test_any_bytes_are_refused_or_have_an_id_to_answer_to(payload):
    with suppress(UserError):
        assert type(parse_request(payload).request_id) in (str, int)


TREES = st.recursive(
    st.dictionaries(st.sampled_from("abc"), st.integers(0, 2)),
    lambda inner: st.dictionaries(st.sampled_from("abc"), inner | st.integers(0, 2)),
    max_leaves=6,
)


@settings(max_examples=60)
@given(TREES, TREES)
def test_diff_patch_is_the_inverse_of_apply_patch(before, after):
    assert apply_patch(before, diff_patch(before, after)) == after
