"""The effective config: the site file, with the changes made by patches and in the web UI.

Guided set-up changes the site file's own keys, and gives the `local` config. Patches and saved
lanes lie over that. For each key the later change wins, wherever it was made.
"""

from __future__ import annotations

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple

from edged.config.document import Document
from edged.config.loading import check_config, load_config, with_road
from edged.config.model import Config
from edged.config.road_faults import check_road_patch
from edged.config.state_dir import store_path
from edged.errors import UserError
from edged.files import read_secret
from edged.lane_learning.saved_lanes import Origin, SavedLanes
from edged.remote_config.fallback import FALLBACKS, Fallback
from edged.remote_config.merge_patch import (
    Tree,
    apply_patch,
    check_patchable,
    diff_patch,
    part_of,
    patchable_part,
    tree_of,
)
from edged.remote_config.request import PatchRequest
from edged.remote_config.setup_store import SetupDraft, SetupStore
from edged.remote_config.stored_patches import FORMAT_VERSION as FORMAT_VERSION
from edged.remote_config.stored_patches import PatchFiles, StoredPatches
from edged.remote_config.stored_patches import PatchResult as PatchResult
from edged.state_files import needs_mirroring
from edged.uplink.envelope import RequestId

log = logging.getLogger(__name__)

MAX_RESULTS = 100
FORMER_DEFAULT_METHOD = "network"


class ConfigVersion(NamedTuple):
    """The site file's config with guided set-up, and the effective config built on it."""

    local: Config
    config: Config


class ConfigStore:
    """Holds the effective config, and persists the changes that are not in the site file."""

    def __init__(self, local: Config, path: Path | None = None) -> None:
        self._path = path
        self._damage: list[str] = []
        self._fault: str | None = None  # why stored changes are not in force
        self.file = local  # as the site file alone has it
        self.setup = SetupStore(local, self._damage.append)
        self._patches = PatchFiles(
            self.setup.prefix.with_suffix(".remote.json"), self._damage.append
        )
        self._road_file = self.setup.prefix.with_suffix(".road.json")
        self._saved_lanes = SavedLanes.load(self._road_file, self._damage.append)
        self._results = list(self._patches.stored.answers)
        self._reread: tuple[Config, Config] | None = None  # a file and its `local`, not yet adopted
        self.restart()

    def restart(self) -> None:
        """Build the configs anew from the site file and all that is stored, for a new run."""
        local, _, self._setup_faults = self.setup.settings.applied(self.file)
        self.local, self.config = local, self._combined(local)
        self._fault = self._misfit(local)
        self.next_id = local.site.id  # a new one from set-up waits for the next run

    @classmethod
    def of_file(cls, path: Path) -> ConfigStore:
        return cls(load_config(path), path)

    @property
    def revision(self) -> int:
        return self._patches.revision

    @property
    def faults(self) -> list[str]:
        """Why stored settings, patches or lanes are not in force as they were stored."""
        return [*self._damage, *self._setup_faults, *filter(None, [self._fault])]

    def candidates(self, local: Config) -> list[Config]:
        """Return the configs to try in turn: with every stored change first, and none last."""
        if (configs := [self._combined(local)]) == [local]:
            return configs
        for fallback in FALLBACKS:
            if (config := self.reduced(local, fallback)) not in configs:
                configs.append(config)
        return [*(config for config in configs if config != local), local]

    def reduced(self, local: Config, fallback: Fallback) -> Config:
        """Return a site file's config with only the stored changes that a fallback keeps."""
        whole = self._combined(local) if fallback.has_saved_lanes else self._patched(local)
        tree = tree_of(local)
        kept = diff_patch(part_of(tree, fallback.keys), part_of(tree_of(whole), fallback.keys))
        try:
            return _checked(apply_patch(tree, kept), "the fallback") if kept else local
        except UserError:
            return local

    def fall_back(self, config: Config, cause: str, local: Config | None = None) -> None:
        """Run with one of the `candidates`. The files stay, and the next start tries them again."""
        self.local, self.config = local or self.local, config
        if local:
            self._follow_file()
        kept = sorted(diff_patch(tree_of(self.local), tree_of(config)))
        but = f" (but for the stored {', '.join(kept)})" if kept else ""
        self._fault = f"the site file is used{but}, as the stored changes fail: {cause}"

    def repair(self) -> None:
        """Write again any file that was damaged, or deleted with its folder."""
        self._patches.repair()
        self.setup.repair()
        if self._saved_lanes and needs_mirroring(self._road_file):
            with suppress(UserError):
                self._saved_lanes.save(self._road_file)

    @property
    def road_origin(self) -> Literal["none", "configured"] | Origin:
        """Where the current lanes came from."""
        if self._saved_lanes and self._saved_lanes.road == self.config.road:
            return self._saved_lanes.origin
        return "configured" if self.config.road else "none"

    def with_road(self, road: Any) -> Config:
        """Return the effective config with another road, validated as a whole."""
        return with_road(self.config, road)

    def save_road(self, config: Config, origin: Origin) -> None:
        """Store a config's road in place of the site file's, and make the config current."""
        saved = SavedLanes(
            origin=origin, road=config.drawn, instead_of=self._patched(self.local).road
        )
        try:
            saved.save(self._road_file)
        except UserError as error:
            if origin == "page":
                raise
            log.warning("%s, so the lanes are kept in memory", error)  # or it would never count
        self._damage = [one for one in self._damage if str(self._road_file) not in one]
        self._saved_lanes, self.config = saved, config

    def reread(self) -> ConfigVersion:
        """Read the site file again, and return the result without adopting it."""
        file = load_config(self._path) if self._path else self.file
        local = self.setup.settings.applied(file).config
        if store_path(local) != store_path(self.local):
            raise UserError("a change of site.id or state_dir needs a restart")
        self._reread = file, local
        return ConfigVersion(local, self._combined(local))

    def with_setup(self, draft: SetupDraft) -> ConfigVersion:
        """Return the result of a step of guided set-up, without adopting it."""
        site = draft.local.site.model_copy(update={"id": self.local.site.id})
        local = draft.local.model_copy(update={"site": site})
        tree = tree_of(local)
        patch = diff_patch(tree_of(self.local), tree)
        # What the step gives also wins over a patch where the site file says the same.
        for name in draft.names:
            section, _, key = name.partition(".")
            for one in [key] if key else ["host", "port"]:
                patch.setdefault(section, {})[one] = tree.get(section, {}).get(one)
        config = _checked(apply_patch(tree_of(self.config), patch), "this step")
        return ConfigVersion(local, config)

    def save_setup(self, draft: SetupDraft, version: ConfigVersion) -> None:
        """Store a step of guided set-up, and make its config current."""
        self.setup.save(draft.settings)
        self._damage = [one for one in self._damage if str(self.setup.path) not in one]
        self.next_id = draft.local.site.id
        before, after = (patchable_part(tree_of(one)) for one in (self.config, version.config))
        if self._patches.stored.patch and version.local.remote_config.enabled and before != after:
            try:
                self._store(version, self.revision, self._results)
            except UserError as error:
                log.warning("%s", error)
        self._take(version)

    def authenticate(self, request: PatchRequest) -> None:
        """Raise a `UserError` unless patches are enabled and this one is signed right."""
        remote = self.config.remote_config
        if not remote.enabled:
            raise UserError("remote config is off: set remote_config.enabled in the site file")
        if remote.key_file:
            request.check_signature(self.config.site.id, read_secret(Path(remote.key_file), "key"))

    def earlier_result(self, request: PatchRequest) -> PatchResult | None:
        """Return the result that this request id was given before, if any."""
        return next((one for one in self._results if one.request_id == request.request_id), None)

    def patched(self, request: PatchRequest) -> ConfigVersion:
        """Apply and validate a patch, and return the result without adopting it."""
        if request.revision <= self._patches.reread_revision():
            raise UserError(f"the revision must rise: {self.revision} is in force")
        check_patchable(request.patch)
        config = _checked(apply_patch(tree_of(self.config), request.patch), "the patched config")
        self._check_broker(config, self.local)
        if config.road and config.road != self.config.road:
            check_road_patch(request.patch["road"], self.config.road, config.road)
        return ConfigVersion(self.local, config)

    def refuse(self, request_id: RequestId | None, error: str, *, remember: bool) -> PatchResult:
        """Return a refusal, and optionally remember it for a repeat of the request."""
        result = PatchResult(request_id=request_id, ok=False, revision=self.revision, error=error)
        if remember:
            self._results = [*self._results, result][-MAX_RESULTS:]
        return result

    def accept(self, version: ConfigVersion, request: PatchRequest) -> PatchResult:
        """Store a patched config and make it current."""
        result = PatchResult(
            request_id=request.request_id, ok=True, revision=request.revision, error=None
        )
        self._store(version, request.revision, [*self._results, result][-MAX_RESULTS:])
        self._damage = [one for one in self._damage if str(self._patches.path) not in one]
        self._fault = None
        return result

    def adopt(self, version: ConfigVersion) -> None:
        """Make a reread config current. Edits are stored, so that undoing one is noticed."""
        is_edited = patchable_part(tree_of(version.local)) != self._patches.stored.local
        self._fault = self._misfit(version.local)
        are_in_force = version.local.remote_config.enabled and not self._fault
        if self._patches.stored.revision and is_edited and are_in_force:
            try:
                self._store(version, self.revision, self._results)
            except UserError as error:
                log.warning("%s", error)
        self._take(version)

    def _take(self, version: ConfigVersion) -> None:
        self.local, self.config = version
        self._follow_file()
        if self._saved_lanes and self._saved_lanes.road != self.config.road:
            self._saved_lanes = None
            with suppress(OSError):  # or it would come back if that change were undone
                self._road_file.replace(f"{self._road_file}.old")
                Path(f"{self._road_file}.copy").unlink()

    def _follow_file(self) -> None:
        if self._reread and self._reread[1] is self.local:
            self.file = self._reread[0]
        self.setup.follow(self.file)
        self._setup_faults = self.setup.settings.applied(self.file).faults

    def _store(self, version: ConfigVersion, revision: int, answers: list[PatchResult]) -> None:
        local, in_force = (patchable_part(tree_of(config)) for config in version)
        # Saved lanes have their own file.
        if self._saved_lanes and self._saved_lanes.road == version.config.road:
            in_force = apply_patch(in_force, {"road": None})
            if beneath := self._saved_lanes.instead_of:
                in_force["road"] = beneath.model_dump(mode="json", exclude_none=True)
        patch = diff_patch(local, in_force)
        self._patches.save(
            StoredPatches(revision=revision, local=local, patch=patch, answers=answers)
        )
        self._results = answers
        self._take(version)

    def _combined(self, local: Config) -> Config:
        config = self._patched(local)
        if self._saved_lanes and self._saved_lanes.instead_of == config.road:
            return config.model_copy(update={"road": self._saved_lanes.road})
        return config

    def _patched(self, local: Config) -> Config:
        try:
            return self._with_patches(local)
        except UserError:
            return local

    def _misfit(self, local: Config) -> str | None:
        try:
            self._with_patches(local)
        except UserError as error:
            return f"only the site file is used, as the patches do not fit it: {error}"
        return None

    def _with_patches(self, local: Config) -> Config:
        stored = self._patches.stored
        if not (stored.patch and local.remote_config.enabled):
            return local
        tree = tree_of(local)
        edits, methods = diff_patch(stored.local, patchable_part(tree)), stored.local.get("methods")
        for mode in {"day", "night"} - local.methods.model_fields_set:
            if isinstance(methods, dict) and methods.get(mode) == FORMER_DEFAULT_METHOD:
                edits.get("methods", {}).pop(mode, None)  # the default has changed, not the file
        check_patchable(stored.patch)
        config = _checked(apply_patch(apply_patch(tree, stored.patch), edits), "the result")
        self._check_broker(config, local)
        return config

    @staticmethod
    def _check_broker(config: Config, local: Config) -> None:
        """Refuse an unlisted broker, or a patch could send the password anywhere."""
        allowed = {*(host for host, _ in local.mqtt.addresses), *local.remote_config.brokers}
        if any(host not in allowed for host, _ in config.mqtt.addresses):
            raise UserError("mqtt.host can only become one of remote_config.brokers")


def _checked(tree: Tree, name: str) -> Config:
    return check_config(Document(tree), name)
