"""The one config that every command uses: the site file with all the changes that are stored."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from edged.config.faults import Key
from edged.config.model import Config
from edged.config.state_dir import SYSTEM_STATE_DIR, store_path
from edged.remote_config.fallback import first_that_works
from edged.remote_config.merge_patch import Tree, diff_patch, public_tree
from edged.remote_config.store import ConfigStore
from edged.state_files import files_starting

LANE_ORIGINS = {"page": "saved in the web UI", "learned": "learned from the traffic"}
SETUP_ORIGIN = "set-up in the web UI"


class EffectiveConfig(NamedTuple):
    """The config that the daemon would run with, and how it differs from the site file."""

    config: Config
    notes: list[str]  # sentences for the user; none if the site file is all there is
    revision: int
    origins: dict[Key, str]  # for each key of the public tree that is not a section


def load_effective_config(path: Path) -> EffectiveConfig:
    """Read a site file, and add what its state folder holds. Nothing is written."""
    store = ConfigStore.of_file(path)
    attempt = partial(_try, local=store.local)
    config, _, cause = first_that_works(store.candidates(store.local), attempt)
    if cause:
        store.fall_back(config, cause)
    origins, notes = _origins(store), [*_out_of_reach(config), *store.faults]
    if lanes := LANE_ORIGINS.get(store.road_origin):
        notes.append(f"the lanes were {lanes}, and are not the site file's")
    if store.road_origin == "estimated":
        notes.append("the calibration is the daemon's estimate, and is not in the site file")
    for origin, who in (
        (SETUP_ORIGIN, "set-up in the web UI has"),
        ("patch", f"patches up to revision {store.revision}"),
    ):
        if keys := [".".join(map(str, key)) for key, one in origins.items() if one == origin]:
            notes.append(f"{who} set {', '.join(keys)}")
    if removed := _removed_by_patches(store):
        notes.append(f"patches up to revision {store.revision} removed {', '.join(removed)}")
    return EffectiveConfig(config, notes, store.revision, origins)


def _try(config: Config, local: Config) -> None:
    if config != local:  # a plain site file does not pay for importing MQTT and TLS
        from edged.service.resolved_config import try_stored_changes

        try_stored_changes(config, local)


def _removed_by_patches(store: ConfigStore) -> list[str]:
    patch = diff_patch(public_tree(store.local), public_tree(store.config))
    if store.road_origin in LANE_ORIGINS:
        patch.pop("road", None)
    return sorted(".".join(map(str, key)) for key, value in _leaves(patch) if value is None)


def _origins(store: ConfigStore) -> dict[Key, str]:
    file, local = (dict(_leaves(public_tree(one))) for one in (store.file, store.local))
    typed = {
        key for key, value in _leaves(store.file.model_dump(exclude_unset=True)) if value != []
    }
    origins = {}
    for key, value in _leaves(public_tree(store.config)):
        if key[0] == "road" and store.road_origin in LANE_ORIGINS:
            origins[key] = LANE_ORIGINS[store.road_origin]
        elif key[:2] == ("road", "calibration") and store.road_origin == "estimated":
            origins[key] = "estimated"
        elif value != local.get(key):
            origins[key] = "patch"
        elif value != file.get(key):
            origins[key] = SETUP_ORIGIN
        else:
            origins[key] = "site file" if key in typed else "default"
    return origins


def _leaves(tree: Tree, above: Key = ()) -> Iterator[tuple[Key, Any]]:
    for name, value in tree.items():
        if isinstance(value, dict) and value:
            yield from _leaves(value, (*above, name))
        else:
            yield (*above, name), value


def _out_of_reach(config: Config) -> list[str]:
    """Warn a user who is not the service's that its state is not being read."""
    used = store_path(config).parent
    folder = used if config.state_dir else SYSTEM_STATE_DIR
    is_closed = os.path.lexists(folder) and not os.access(folder, os.R_OK | os.X_OK)
    if is_closed or (folder != used and files_starting(folder / f"{config.site.id}.")):
        return [f"any patches and lanes in {folder} are left out: run this as its owner"]
    return []
