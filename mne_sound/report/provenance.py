"""What was run, with which parameters, and what it found, for the report and the record."""

import platform
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

from .._checks import brief
from .._steps.base import plain_parameters as parameters
from .._steps.foreign import as_step
from .._steps.runner import Steps
from .._version import __version__
from ..cleaners.base import noisiest_channels  # noqa: F401 (a released import path)
from .html import Section, table

_PACKAGES = ("mne", "numpy", "scipy", "scikit-learn", "matplotlib")


def versions() -> dict[str, str]:
    """Return the versions of what computed a result."""
    return {"mne-sound": __version__, "python": platform.python_version()} | {
        name: version(name) for name in _PACKAGES
    }


def findings(step: Any) -> str:
    """Say in a few words what a fitted step found, at each site; empty if it learns nothing."""
    return str(as_step(step).record()["found"])


def notes(steps: Iterable[Any]) -> list[str]:
    """Return where the data allowed the fitted steps less than usual."""
    return [note for step in steps for note in getattr(step, "notes_", [])]


def step_title(name: str, step: Any) -> str:
    """Return a step's name in its pipeline with its class, which says more."""
    kind = type(step).__name__
    return kind if name in ("", kind) else f"{name}: {kind}"


def add_step_figures(section: Section, steps: Steps) -> None:
    """Add a figure for each step and site that has found something to show."""
    for name, step in steps:
        title = step_title(name, step)
        for site, fit in (as_step(step).sites_ or {"": as_step(step)}).items():
            if (drawing := fit.drawing()) is not None:
                caption = f"Found: {fit.summary()}." if fit.summary() else ""
                section.add_drawing(f"{title}, {site}" if site else title, caption, drawing)
            # The figure of an ICA lacks the cleaner that runs inside it.
            if drawing is None or hasattr(fit, "ica_"):
                add_step_figures(section, [(name, inner) for inner in getattr(fit, "steps_", [])])


def add_parameters(section: Section, steps: Steps) -> None:
    """Add the parameters of all steps, and the versions of the software."""
    rows = [
        (
            name,
            type(step).__name__,
            ", ".join(f"{key}={brief(value)}" for key, value in parameters(step).items()),
        )
        for name, step in steps
    ]
    section.add_html(
        "Parameters and versions",
        table(["Step", "Class", "Parameters"], rows),
        table(["Software", "Version"], versions().items()),
    )
