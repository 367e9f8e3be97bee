"""The steps around the cleaners, as scikit-learn transformers of MNE objects."""

from .blinks import BlinkRemover
from .decay import DecayRemover
from .detrend import RobustDetrender
from .ica import DeferredICA, ICACleaner
from .interpolation import PulseInterpolator
from .mains import LineNoiseRemover
from .pulses import align_events, find_pulses
from .recharge import RechargeRemover
from .rejection import BadChannelMarker, BadEpochDropper, ChannelInterpolator
from .tension import TensionRemover
from .thin import Baseline, Cropper, Filter, NotchFilter, Reference, Resampler
from .transients import TransientRemover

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
    "RechargeRemover",
    "Reference",
    "Resampler",
    "RobustDetrender",
    "TensionRemover",
    "TransientRemover",
    "align_events",
    "find_pulses",
]
