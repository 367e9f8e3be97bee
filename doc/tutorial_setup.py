"""What runs before each tutorial."""

import warnings

import mne


def reset_for_tutorial(gallery_conf, fname):
    """Keep MNE's log out of the pages, and let a warning fail the build."""
    mne.set_log_level("warning")
    warnings.simplefilter("error", RuntimeWarning)
