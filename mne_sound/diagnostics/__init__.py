"""What cleaning costs the brain signal, and which channels, trials or subjects are off."""

from functools import partial

from .._moved import moved_name
from .forward import apply_to_forward
from .outliers import (
    NoiseMap,
    compute_noise_map,
    find_bad_channels,
    find_bad_epochs,
    find_outlier_subjects,
)
from .overcorrection import Overcorrection, compare_overcorrection, compute_overcorrection
from .regularization import RegularizationCurve, compute_regularization_curve
from .resolution import Resolution, compute_resolution

__all__ = [
    "NoiseMap",
    "Overcorrection",
    "RegularizationCurve",
    "Resolution",
    "apply_to_forward",
    "compare_overcorrection",
    "compute_noise_map",
    "compute_overcorrection",
    "compute_regularization_curve",
    "compute_resolution",
    "find_bad_channels",
    "find_bad_epochs",
    "find_outlier_subjects",
]

__getattr__ = partial(moved_name, "diagnostics", ())
