"""Released import paths whose code lives elsewhere, kept as lazy aliases."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Each released module, and the modules that hold its names.
MOVED = {
    "cleaners.adaptive": ("cleaners.time_adaptive",),
    "cleaners.chain": ("cleaners._fitting.chain",),
    "cleaners.codec": ("cleaners._storage.codec",),
    "cleaners.components": ("cleaners._fitting.components",),
    "cleaners.fitted": ("cleaners._fitting.fitted",),
    "cleaners.noise": ("cleaners._fitting.noise",),
    "cleaners.reading": ("cleaners._storage.reading",),
    "cleaners.saving": ("cleaners._storage.saving",),
    "cleaners.topographies": ("cleaners._fitting.topographies",),
    "pipelines": ("study",),
    "pipelines.batch": ("study.batch",),
    "pipelines.bids": ("study.bids", "study.derivative"),
    "pipelines.cleaning": ("study.cleaning", "study.recipe_choice"),
    "pipelines.outputs": ("study.destination", "study.tables"),
    "pipelines.overview": ("study.summary",),
    "pipelines.reading": ("recordings.readers", "recordings.channels"),
    "pipelines.settings": ("study.settings",),
    "pipelines.single": ("study.one_file", "study.origin", "study.messages"),
    "pipelines.summaries": ("assessment.tep_summary",),
    "pipelines.trials": ("recordings", "study.recipe_choice"),
    "preprocessing.thin": (
        "preprocessing.filters",
        "preprocessing.resampling",
        "preprocessing.baseline_crop",
        "preprocessing.reference",
    ),
}
_RENAMED = {"cut_recording": "as_trials"}


def moved_name(released: str, name: str) -> Any:
    """Return what ``name`` was in the released module, given without the package's name."""
    if not name.startswith("__"):
        if f"{released}.{name}" in MOVED:
            return import_module(f"{__package__}.{released}.{name}")
        for current in MOVED.get(released, ()):
            module = import_module(f"{__package__}.{current}")
            if hasattr(module, _RENAMED.get(name, name)):
                return getattr(module, _RENAMED.get(name, name))
    raise AttributeError(f"module '{__package__}.{released}' has no attribute {name!r}")


class _Aliases(MetaPathFinder, Loader):
    """Imports a module that has no file any more. Pickles name such modules too."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, released = fullname.partition(".")
        return ModuleSpec(fullname, self) if package == __package__ and released in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(moved_name, module.__name__.partition(".")[2])


# Last, so that a module that still has a file is found first.
sys.meta_path.append(_Aliases())
