"""Keeps the modules of earlier releases importable under the names that they had.

Each warns when it is imported, and names its new place.
"""

from __future__ import annotations

import inspect
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_PACKAGE = "demultiple."
_MACHINERY = ("importlib", "_frozen_importlib")

# A released module, and the modules that now hold its contents.
MOVED = {
    "jobs.assurance": "runs.assurance",
    "jobs.catalog": "runs.catalog",
    "jobs.cluster": "engine.cluster",
    "jobs.datasets": "runs.datasets runs.lazy",
    "jobs.execution": "engine.tasks engine.executors",
    "jobs.history": "runs.history",
    "jobs.processing": "runs.processing runs.plan",
    "jobs.resumable": "engine.resumable",
    "jobs.run_folder": "runs.folder",
    "jobs.run_view": "runs.view",
    "jobs.sampling": "runs.sampling",
    "jobs.velocity_analysis": "jobs.velocity runs.velocity_analysis",
    "methods.base.removal": "flow.removal",
    "methods.gather_step": "methods.base.gather_step",
    "methods.harlan": "transforms.harlan",
    "methods.multiple_step": "methods.base.multiple_step",
    "methods.plane_waves": "methods.periodic.plane_waves methods.taup_decon methods.sharp_decon",
    "methods.profile": "methods.base.profile",
    "methods.radon_batches": "methods.radon.batches",
    "methods.radon_fit": "methods.radon.fit",
    "methods.radon_settings": "methods.radon.settings",
    "methods.step": "methods.base.step",
    "quality.improvement": "quality.estimate",
    "quality.pictures": "reporting.pictures",
    "quality.probe_page": "reporting.probe_page",
    "quality.report": "reporting.run_page",
    "redaction": "files.redaction",
    "runs.datasets": "runs.lazy",
    "runs.stages.srme": "methods.srme",
    "runs.stages.srme.form": "methods.srme.choice",
    "runs.stages.srme.gain_trial": "methods.srme.gain_trial",
    "runs.stages.srme.geometry": "methods.srme.geometry",
    "runs.stages.srme.line": "methods.srme.line_tasks methods.srme.grid",
    "runs.stages.srme.neighbours": "methods.srme.neighbours",
    "runs.stages.srme.passes": "methods.srme.line",
    "runs.stages.srme.reading": "methods.srme.reading",
    "runs.stages.srme.stage": "runs.planning.planner",
    "runs.stages.srme.wavelet": "methods.srme.wavelet",
    "storage": "files.storage",
    "textfiles": "files.textfiles",
    "transforms.aliasing": "transforms.radon.aliasing",
    "transforms.cache": "transforms.radon.cache",
    "transforms.curves": "transforms.radon.curves",
    "transforms.deconvolution": "transforms.prediction.deconvolution",
    "transforms.event_kernels": "transforms.radon.sparse.kernels",
    "transforms.first_reflection": "transforms.moveout.first_reflection",
    "transforms.lateral_prediction": "transforms.prediction.lateral_prediction",
    "transforms.local_slant": "transforms.radon.local_slant",
    "transforms.matching": "transforms.prediction.matching",
    "transforms.mutes": "transforms.moveout.mutes",
    "transforms.nmo": "transforms.moveout.nmo",
    "transforms.patterns": "transforms.radon.patterns",
    "transforms.picking": "transforms.moveout.picking",
    "transforms.products": "transforms.radon.products",
    "transforms.radon": "transforms.radon.fx",
    "transforms.radon_cauchy": "transforms.radon.cauchy",
    "transforms.radon_fk": "transforms.radon.fk",
    "transforms.radon_grid": "transforms.radon.grid",
    "transforms.radon_levinson": "transforms.radon.levinson",
    "transforms.radon_matrices": "transforms.radon.matrices",
    "transforms.radon_sparse": "transforms.radon.sparse.fit",
    "transforms.radon_time": "transforms.radon.time_domain",
    "transforms.restoration": "transforms.radon.restoration",
    "transforms.robust.holding_back": "transforms.robust.protection",
    "transforms.robust.steadying": "transforms.robust.preconditioning",
    "transforms.robust.stretches": "transforms.robust.gates",
    "transforms.semblance": "transforms.moveout.semblance",
    "transforms.stacking": "transforms.moveout.stacking transforms.gain",
}

# What a moved module called some of its contents, and what they are called now.
RENAMED = {
    "transforms.robust.holding_back": {"Doubts": "Protection", "hold_back": "protect_primaries"},
    "transforms.robust.steadying": {"Steadying": "Preconditioning"},
}


def forwarding(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for `module` that finds what it used to hold: names, or modules.

    A module that has not moved is found too, since an import may no longer bring it along.
    """

    def find(name: str) -> Any:
        if name.isidentifier() and not name.startswith("__"):
            if hasattr(sys.modules[module], "__path__") and find_spec(f"{module}.{name}"):
                return import_module(f"{module}.{name}")
            for home in MOVED.get(module.removeprefix(_PACKAGE), "").split():
                if hasattr(found := import_module(_PACKAGE + home), name):
                    _warn(f"{module}.{name} has moved to {found.__name__}")
                    return getattr(found, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class _Finder(MetaPathFinder, Loader):
    """Asked last, so only for modules that have no file."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        released = fullname.removeprefix(_PACKAGE)
        is_moved = fullname.startswith(_PACKAGE) and released in MOVED
        is_package = any(old.startswith(f"{released}.") for old in MOVED)
        return ModuleSpec(fullname, self, is_package=is_package) if is_moved else None

    def exec_module(self, module: ModuleType) -> None:
        released = module.__name__.removeprefix(_PACKAGE)
        homes = [_PACKAGE + home for home in MOVED[released].split()]
        for home in reversed(homes):
            contents = vars(import_module(home)).items()
            vars(module).update({name: v for name, v in contents if not name.startswith("__")})
        if hasattr(module, "__path__"):  # A package that moved still has its old modules.
            vars(module)["__getattr__"] = forwarding(module.__name__)
        renamed = RENAMED.get(released, {})
        vars(module).update({old: vars(module)[new] for old, new in renamed.items()})
        changes = "".join(f"; {old} is now {new}" for old, new in renamed.items())
        _warn(f"{module.__name__} has moved to {' and '.join(homes)}{changes}")


def _warn(message: str) -> None:
    """Points at the caller's line, since Python shows only a program's own deprecations."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith((*_MACHINERY, __name__)):
        # `warnings` skips the frames of the import system's core by itself.
        level += "_bootstrap" not in frame.f_code.co_filename
        frame = frame.f_back
    warnings.warn(message, DeprecationWarning, stacklevel=level)


def install() -> None:
    sys.meta_path.append(_Finder())
