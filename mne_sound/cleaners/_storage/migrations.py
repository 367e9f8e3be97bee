"""Bringing what earlier releases saved up to date."""

from typing import Any

import numpy as np

from ..._types import Array

#: A ShamCleaner that names no method was saved when the beamformer was the only one.
EARLIER_SHAM_PARAMETERS = {"method": "beamformer"}


def earlier_sham_attributes(times: Array) -> dict[str, Any]:
    """Return the fitted values that such a ShamCleaner lacks; what it did not measure is NaN."""
    return {
        "real_gmfp_": np.full((2, len(times)), np.nan),
        "share_removed_": np.nan,
        "early_share_removed_": np.nan,
        "conditions_": [],
        "scales_": np.empty(0),
        "delays_": np.empty(0),
        "notes_": [],
    }


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Return a saved cleaner of any format version in the current one."""
    if state["class"] != "ShamCleaner" or "method" in state["parameters"]:
        return state
    attributes = state["attributes"]
    return state | {
        "parameters": state["parameters"] | EARLIER_SHAM_PARAMETERS,
        "attributes": attributes | earlier_sham_attributes(attributes["times_"]),
    }
