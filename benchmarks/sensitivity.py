"""What matters in the default recipe: each step switched off, each constant halved and doubled."""

import sys
import warnings
from collections.abc import Iterator
from types import FrameType
from typing import Any
from unittest.mock import patch

import mne
import numpy as np
from common import Run, start
from default_recipe import RESTLESS, with_either_sign
from joblib import Parallel, delayed
from sklearn.base import clone
from subjects import EARLY, FIRST_SEED, errors, record, scored

from mne_sound.pipelines import make_tms_pipeline
from mne_sound.simulation import draw_subject

#: The steps that estimate an artifact. The others have nothing to weigh.
STEPS = (
    *("filter_artifacts", "detrend", "recharge", "mains", "decay", "transients", "blinks"),
    *("bad_epochs", "muscle", "tension", "sound"),
)
#: A step's average that changes by less than this share of the early response is as it was.
NEGLIGIBLE = 0.005
#: Constants are sorted by whether they change the early TEP by these shares of the response.
SMALL, LARGE = 0.01, 0.05
#: The random subjects have no pops, saccades or movements, so these recordings join them.
HARD = (
    ("muscle", "discharge", "recharge", *RESTLESS),
    RESTLESS,
    ("muscle", "reflex_blinks"),
    ("overshoot", "ringing", "recharge"),
)


def stages(epochs: mne.BaseEpochs) -> tuple[list[tuple[str, Any]], list[mne.BaseEpochs]]:
    """Return the unfitted steps, and the trials before each and after the last."""
    steps, trials = make_tms_pipeline().steps, [epochs]
    for _, step in steps:
        trials.append(clone(step).fit_transform(trials[-1]))
    return steps, trials


def finished(steps: list[tuple[str, Any]], epochs: mne.BaseEpochs) -> np.ndarray:
    """Return the TEP after the remaining steps."""
    for _, step in steps:
        epochs = clone(step).fit_transform(epochs)
    return scored(epochs.average(picks="all"))


def without_each_step(pair: list[mne.BaseEpochs], truth: np.ndarray) -> list[list[float]]:
    """Return the errors of the whole recipe, and then those without each step."""
    results = []
    for epochs in pair:
        steps, trials = stages(epochs)
        places = [[name for name, _ in steps].index(name) for name in STEPS]
        rest = [finished(steps[at + 1 :], trials[at]) for at in places]
        results.append([finished([], trials[-1]), *rest])
    return [errors(one, truth)[:2] for one in np.mean(results, axis=0)]


def constants_read(step: Any, epochs: mne.BaseEpochs) -> set[tuple[str, str]]:
    """Return the modules and names of the numbers in the methods that the step runs."""
    found = set()

    def note(frame: FrameType, event: str, _: Any) -> None:
        module = frame.f_globals.get("__name__", "")
        if event == "call" and module.startswith("mne_sound.") and "threads" not in module:
            for name in frame.f_code.co_names:
                if name.isupper() and is_numeric(frame.f_globals.get(name)):
                    found.add((module, name))

    sys.setprofile(note)
    try:
        clone(step).fit_transform(epochs)
    finally:
        sys.setprofile(None)
    return found


def is_numeric(value: Any) -> bool:
    """Tell whether this is a positive number, or several numbers."""
    if isinstance(value, tuple):
        return bool(value) and all(one == 0 or is_numeric(one) for one in value)
    if isinstance(value, np.ndarray):
        return value.dtype.kind == "f"
    return isinstance(value, int | float) and not isinstance(value, bool) and value > 0


def scaled(value: Any, factor: float) -> Any:
    """Return a constant times the factor, in its own type."""
    if isinstance(value, tuple):
        return tuple(scaled(one, factor) for one in value)
    return int(np.ceil(factor * value)) if isinstance(value, int) else factor * value


def changes(epochs: mne.BaseEpochs, truth: np.ndarray) -> Iterator[tuple[str, str, float]]:
    """Yield a step, a constant, and the larger change of the early TEP by its half or double."""
    steps, trials = stages(epochs)
    size, usual = np.linalg.norm(truth[:, EARLY]), finished([], trials[-1])

    def change(at: int) -> float:
        cleaned = clone(steps[at][1]).fit_transform(trials[at])
        own = finished([], cleaned) - finished([], trials[at + 1])
        if np.linalg.norm(own[:, EARLY]) >= NEGLIGIBLE * size:
            own = finished(steps[at + 1 :], cleaned) - usual
        return float(np.linalg.norm(own[:, EARLY]) / size)

    for at, (name, step) in enumerate(steps):
        for module, constant in sorted(constants_read(step, trials[at]) if name in STEPS else ()):
            home, found = sys.modules[module], [0.0]
            for factor in (0.5, 2.0):
                with patch.object(home, constant, scaled(getattr(home, constant), factor)):
                    try:
                        found.append(change(at))
                    except (ValueError, LookupError, TypeError, ArithmeticError):
                        # Such a value is none that could have been chosen.
                        continue
            yield name, f"{module.rpartition('.')[2]}.{constant}", max(found)


def recording(case: int | tuple[str, ...]) -> tuple[list[mne.BaseEpochs], np.ndarray]:
    """Return the trials and the true TEP of a random subject's seed, or of named artifacts."""
    mne.set_log_level("error")
    if isinstance(case, int):
        return record(draw_subject(case))
    pair, truth = with_either_sign(case, 40, FIRST_SEED)
    return pair, scored(truth.average())


def of_steps(case: int | tuple[str, ...]) -> list[list[float]]:
    """Switch off each step for one recording."""
    return without_each_step(*recording(case))


def of_constants(case: int | tuple[str, ...]) -> list[tuple[str, str, float]]:
    """Change each constant for one recording."""
    pair, truth = recording(case)
    with warnings.catch_warnings(action="ignore"):
        return list(changes(pair[0], truth))


def main(run: Run) -> None:
    """Write a row for each step, and print the constants that matter most."""
    cases = [*range(FIRST_SEED, FIRST_SEED + run.pick(1, 12)), *HARD[: run.pick(0, None)]]
    found = np.array(Parallel(2)(delayed(of_steps)(case) for case in cases))
    rises = found[:, 1:] - found[:, :1]
    few = run.pick([], [FIRST_SEED, HARD[0]])
    by_constant: dict[tuple[str, str], float] = {}
    for changed in Parallel(2)(delayed(of_constants)(case) for case in few):
        for step, constant, change in changed:
            by_constant[step, constant] = max(by_constant.get((step, constant), 0.0), change)
    rows = []
    for name, rise in zip(STEPS, rises.swapaxes(0, 1)):
        own = np.array([change for (step, _), change in by_constant.items() if step == name])
        counts = len(own), int((own > SMALL).sum()), int((own > LARGE).sum())
        rows.append((name, rise.mean(axis=0), rise.max(axis=0), *counts))
    header = ["Step", "Mean rise without it", "Largest rise", "Constants", "Over 1 %", "Over 5 %"]
    run.table("sensitivity", header, rows)
    for (step, constant), change in sorted(by_constant.items(), key=lambda one: -one[1]):
        print(f"{change:6.3f}  {step}: {constant}")


if __name__ == "__main__":
    main(start(__doc__))
