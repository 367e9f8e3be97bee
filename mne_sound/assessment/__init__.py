"""How far a TEP can be trusted: recovery, uncertainty and findings."""

from .assessing import assess
from .estimate import Difference
from .findings import Finding
from .result import Assessment

__all__ = ["Assessment", "Difference", "Finding", "assess"]
