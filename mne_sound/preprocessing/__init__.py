"""The steps around the cleaners, as scikit-learn transformers of MNE objects."""

from functools import partial

from .._moved import moved_name
from .baseline_crop import Baseline, Cropper
from .blinks.step import BlinkRemover
from .dead_channels import DeadChannelInterpolator
from .decay.step import DecayRemover
from .detrend import RobustDetrender
from .filter_artifacts import FilterArtifactRemover
from .filters import Filter, NotchFilter
from .ica import DeferredICA, ICACleaner
from .interpolation import GapFiller, PulseInterpolator
from .line_noise import LineNoiseRemover
from .pulses import align_events, find_pulses
from .recharge import RechargeRemover
from .reference import Reference, ReferenceRestorer
from .rejection import BadChannelMarker, BadEpochDropper, ChannelInterpolator
from .resampling import Resampler
from .tonic_muscle import TensionRemover, TonicMuscleRemover
from .transients import TransientRemover

__all__ = [
    "BadChannelMarker",
    "BadEpochDropper",
    "Baseline",
    "BlinkRemover",
    "ChannelInterpolator",
    "Cropper",
    "DeadChannelInterpolator",
    "DecayRemover",
    "DeferredICA",
    "Filter",
    "FilterArtifactRemover",
    "GapFiller",
    "ICACleaner",
    "LineNoiseRemover",
    "NotchFilter",
    "PulseInterpolator",
    "RechargeRemover",
    "Reference",
    "ReferenceRestorer",
    "Resampler",
    "RobustDetrender",
    "TensionRemover",
    "TonicMuscleRemover",
    "TransientRemover",
    "align_events",
    "find_pulses",
]

__getattr__ = partial(moved_name, "preprocessing", ())
