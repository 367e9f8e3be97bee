"""From many recordings to results on disk.

Each folder imports only from those before it: ``inputs``, ``clean``, ``outputs``, ``execution``,
``group`` and ``review``. All of them use ``settings``, ``messages`` and ``file_set``; ``batch``
runs a cleaning with them.
"""

from functools import partial

from .._moved import moved_name
from .batch import clean_files
from .group.contrasts import contrast_group
from .group.gather import gather_results
from .group.response import GroupResponse, read_group
from .outputs.outcome import Outcome
from .settings import Settings, read_settings

__all__ = [
    "GroupResponse",
    "Outcome",
    "Settings",
    "clean_files",
    "contrast_group",
    "gather_results",
    "read_group",
    "read_settings",
]

__getattr__ = partial(moved_name, "study", ())
