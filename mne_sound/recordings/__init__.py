"""From an amplifier's file to labelled trials."""

from functools import partial

from .._moved import moved_name
from ..quality.fault import Fault
from .recording import Trials, describe_recording, read_trials
from .summary import Account, RecordingSummary

__all__ = ["Account", "Fault", "RecordingSummary", "Trials", "describe_recording", "read_trials"]

__getattr__ = partial(moved_name, "recordings", ())
