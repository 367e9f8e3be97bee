"""The steps around the cleaners, as scikit-learn transformers of MNE objects."""

from .blinks import BlinkRemover
from .decay import DecayRemover
from .detrend import RobustDetrender
from .ica import DeferredICA, ICACleaner
from .interpolation import PulseInterpolator
from .mains import LineNoiseRemover
from .pulses import align_events, find_pulses
from .rejection import BadChannelMarker, BadEpochDropper, ChannelInterpolator
from .thin import Baseline, Cropper, Filter, NotchFilter, Reference, Resampler

__all__ = [
    "BadChannelMarker",
    "BadEpochDropper",
    "Baseline",
    "BlinkRemover",
    "ChannelInterpolator",
    "Cropper",
    "DecayRemover",
    "DeferredICA",
    "Filter",
    "ICACleaner",
    "LineNoiseRemover",
    "NotchFilter",
    "PulseInterpolator",
    "Reference",
    "Resampler",
    "RobustDetrender",
    "align_events",
    "find_pulses",
]
