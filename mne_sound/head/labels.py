"""Electrode names as recordings spell them."""

import re
from functools import lru_cache

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_LABEL = re.compile(
    r"(?:eeg[\s_:-]*)?(.+?)(?:\s*[-_:]\s*(?:ref|le|re|ar|avg|av|car|[am][12]|a1a2))?[.\s]*"
)


@lru_cache(maxsize=4096)
def plain_label(name: str) -> str:
    """Reduce a label to its electrode: ``EEG T3-REF`` becomes ``t7``."""
    label = _LABEL.fullmatch(name.strip().casefold())
    electrode = label[1] if label else name
    return _OLD_NAMES.get(electrode, electrode)
