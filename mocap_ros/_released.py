"""Import paths and names of earlier releases, and where each leads now. All are below `mocap_ros`."""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# "module" is a whole module, "module:name" one name of it, and "module:Class.method" a method that was renamed.
# A module that still exists, and has lost names, says `__getattr__ = moved_from(__name__)`.
MOVED = {
    "formats.export.hull": "offline._hull_export",
    "formats.export:FILE_NAMES": "offline._export:FILE_NAMES",
    "formats.export:check_export_kinds": "offline._export:check_export_kinds",
    "formats.export:existing_exports": "offline._export:existing_exports",
    "formats.export:export_result": "offline._export:export_result",
    "formats.export:remove_exports": "offline._export:remove_exports",
    "formats.guard": "offline._guard",
    "formats.ply": "vision._ply",
    "formats.shape_file": "body._shape_file",
    "formats.text": "_text",
    "pipeline": "offline.pipeline",
    "read_ahead": "offline._read_ahead",
    "tracking.acquisition": "methods._first_pose",
    "tracking.alignment": "tracking._cameras.alignment",
    "tracking.appearance": "tracking._evidence.colour",
    "tracking.confidence": "tracking._fit.confidence",
    "tracking.evidence": "tracking._evidence.silhouette",
    "tracking.first_pose": "tracking._people.first_pose",
    "tracking.fit": "tracking._fit.gauss_newton",
    "tracking.fit:Scope": "tracking._fit.problem:Scope",
    "tracking.fit:Weights": "tracking._fit.problem:Weights",
    "tracking.fit:Workspace": "tracking._fit.problem:Workspace",
    "tracking.fit:empty_workspace": "tracking._fit.problem:empty_workspace",
    "tracking.fitter": "tracking._fit.fitter",
    "tracking.fitter:Fitter.as_rival": "tracking._fit.fitter:Fitter.as_other",
    "tracking.fitter:Fitter.mind": "tracking._fit.fitter:Fitter.leave_to_others",
    "tracking.fitter:Fitter.unprejudiced": "tracking._fit.fitter:Fitter.without_prediction",
    "tracking.journal": "tracking._refine.journal",
    "tracking.limb_search": "tracking._person.limb_search",
    "tracking.momentum": "tracking._person.motion_model",
    "tracking.newcomers": "tracking._people.detection",
    "tracking.outline_terms": "tracking._fit.terms.outline",
    "tracking.outline_terms:Blocks": "tracking._fit.problem:Blocks",
    "tracking.prior_terms": "tracking._fit.terms.priors",
    "tracking.prior_terms:Expectation": "tracking._fit.problem:Expectation",
    "tracking.prior_terms:Normal": "tracking._fit.problem:Normal",
    "tracking.quality": "tracking._fit.quality",
    "tracking.raster": "tracking._evidence.raster",
    "tracking.recovery": "tracking._person.recovery",
    "tracking.recovery:LimbWatch.mend": "tracking._person.recovery:LimbWatch.recover",
    "tracking.refinement": "tracking._refine.refiner",
    "tracking.rehearsal": "tracking._warm_up",
    "tracking.relief": "tracking._refine.surface",
    "tracking.room": "tracking._cameras.room",
    "tracking.roster": "tracking._people.identities",
    "tracking.shape": "tracking._person.shape",
    "tracking.sighting": "tracking._people.candidates",
    "tracking.smoothing": "tracking._refine.smoothing",
    "tracking.solver": "_numerics",
    "tracking.subject": "tracking._person.subject",
    "tracking.survey": "tracking._fit.overlap",
    "vision.background:background_of": "formats._background:background_of",
    "vision.centerline": "methods.icp._centerline",
    "vision.segmentation.lanes": "_simd",
    "vision.stereo": "methods.metaballs._stereo.surface",
    "vision.stereo_matching": "methods.metaballs._stereo.matching",
    "vision.stereo_patches": "methods.metaballs._stereo.patches",
    "vision.stereo_tracking": "methods.metaballs._stereo.tracking",
}
_ROOT = "mocap_ros."


def moved_from(module: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, which finds the names that it once held."""
    old = module.removeprefix(_ROOT)

    def find(name: str) -> Any:
        if f"{old}:{name}" in MOVED:
            place, new_name = MOVED[f"{old}:{name}"].split(":")
            return getattr(importlib.import_module(_ROOT + place), new_name)
        if old in MOVED and not name.startswith("__"):
            return getattr(importlib.import_module(_ROOT + MOVED[old]), name)
        if old in MOVED and name == "__all__":
            names = [key.partition(":")[2] for key in MOVED if key.startswith(f"{old}:")]
            names += vars(importlib.import_module(_ROOT + MOVED[old]))
            return [each for each in names if each.isidentifier() and not each.startswith("_")]
        raise AttributeError(f"module '{module}' has no attribute '{name}'")

    return find


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.startswith(_ROOT) and name.removeprefix(_ROOT) in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        find = vars(module)["__getattr__"] = moved_from(module.__name__)
        for old, new in MOVED.items():
            place, _, name = old.partition(":")
            if _ROOT + place == module.__name__ and "." in name:
                owner, method = name.split(".")
                setattr(find(owner), method, vars(find(owner))[new.rpartition(".")[2]])


def keep_old_imports() -> None:
    """Make the moved modules importable. This comes first, since an upgrade in place may leave their old files."""
    if not any(isinstance(finder, _MovedModules) for finder in sys.meta_path):
        sys.meta_path.insert(0, _MovedModules())
