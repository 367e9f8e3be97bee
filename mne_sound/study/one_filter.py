"""Fitting one spatial filter on recordings whose artifacts differ."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._types import Array, Instance
from ..preprocessing import DecayRemover, RechargeRemover, TransientRemover
from .sham import is_among

#: These model one way of stimulating from its average. Fitted on the average of two, they can
#: leave an error larger than the response.
_FITTED_APART = (DecayRemover, RechargeRemover, TransientRemover)


def fit_transform_together(
    pipeline: Pipeline, datasets: list[Instance], shams: Sequence[list[str]]
) -> tuple[list[Pipeline], list[Instance]]:
    """Return each recording's fitted steps, of which it shares the spatial ones, and its data.

    ``shams`` holds the names of each recording's sham conditions.
    """
    steps: list[list[tuple[str, Any]]] = [[] for _ in datasets]
    for name, step in pipeline.steps:
        fitted = [step] * len(datasets)
        if isinstance(step, _FITTED_APART):
            fitted = [step, *(clone(step) for _ in datasets[1:])]
            datasets = list(map(_fit_transform_apart, fitted, datasets, shams))
        elif step != "passthrough":
            datasets = _fit_transform_all(step, datasets)
        for own, one in zip(steps, fitted):
            own.append((name, one))
    return [Pipeline(own) for own in steps], datasets


def parts_of(data: Instance) -> list[Instance]:
    """Return the averages of a file of averages, or else its one Raw or Epochs."""
    return data if isinstance(data, list) else [data]


def _fit_transform_all(step: Any, datasets: list[Instance]) -> list[Instance]:
    if len(datasets) == 1:
        return [step.fit_transform(datasets[0])]
    results = iter(step.fit_transform([one for data in datasets for one in parts_of(data)]))
    return [
        [next(results) for _ in data] if isinstance(data, list) else next(results)
        for data in datasets
    ]


def _fit_transform_apart(step: Any, data: Instance, shams: list[str]) -> Instance:
    """Fit the step on the real trials, and a copy of it on any sham trials among them."""
    is_sham: Array = is_among(data, shams) if isinstance(data, mne.BaseEpochs) else np.zeros(0)
    if is_sham.all() or not is_sham.any():
        return step.fit_transform(data)
    for chosen, own in ((~is_sham, step), (is_sham, clone(step))):
        data.get_data(copy=False)[chosen] = own.fit_transform(data[chosen]).get_data(copy=False)
    return data
