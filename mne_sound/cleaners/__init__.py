"""The cleaners: scikit-learn transformers that learn a spatial filter."""

from .adaptive import TimeAdaptiveSOUND
from .base import BaseCleaner
from .beamforming import BeamformingCleaner
from .ddwiener import DDWiener
from .multiple_source import MultipleSourceCleaner
from .reading import read_cleaner
from .sham import ShamCleaner
from .sound import SOUND
from .sspsir import SSPSIR
from .sspsound import SSPSOUND

__all__ = [
    "SOUND",
    "SSPSIR",
    "SSPSOUND",
    "BaseCleaner",
    "BeamformingCleaner",
    "DDWiener",
    "MultipleSourceCleaner",
    "ShamCleaner",
    "TimeAdaptiveSOUND",
    "read_cleaner",
]
