"""From an amplifier's file to labelled trials."""

from .account import Account
from .recording import Trials, describe_recording, read_trials

__all__ = ["Account", "Trials", "describe_recording", "read_trials"]
