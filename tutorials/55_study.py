"""
A whole study
=============

Five subjects are stimulated over the left M1, before and after a treatment. We go from the
laboratory's folders, through a correction by hand, to the group's TEP.

First we simulate the folders. The treatment raises the response by half, and the ongoing EEG is
quiet, so that 36 pulses will do. In one recording, the coil slips before the last 14.
"""

import shlex
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from mne_sound.simulation import simulate_tms_raw
from mne_sound.study import read_group

temporary = tempfile.TemporaryDirectory()
lab = Path(temporary.name)
artifacts = ["pulse", "muscle", "discharge", "channel_noise"]
simulate = partial(
    simulate_tms_raw, 36, n_channels=32, sfreq=1000, interval=1.5, ongoing=2e-6, artifacts=artifacts
)
sizes = np.random.default_rng(0).normal(8e-6, 1.5e-6, 5)
for number, size in enumerate(sizes, start=1):
    folder = lab / "data" / f"S{number:02}"
    folder.mkdir(parents=True)
    for session, gain, seed in (("pre", 1.0, number), ("post", 1.5, 10 + number)):
        raw = simulate(tep=gain * size, seed=seed)[0]
        if (number, session) == (2, "post"):
            slip = raw.time_as_index(raw.annotations.onset[22] - 0.1)[0]
            raw[:, slip:] = simulate(tep=0, seed=seed)[0].get_data(start=slip)
        raw.save(folder / f"{session}_M1_raw.fif", verbose="error")


def shell(command: str) -> None:
    """Run an mne-sound command in the laboratory's folder, and show what it prints."""
    words = [sys.executable, "-m", "mne_sound", *shlex.split(command)[1:]]
    print(subprocess.run(words, cwd=lab, capture_output=True, text=True, check=True).stdout)


# %%
# Say what the experiment was
# ---------------------------
#
# A pattern reads the labels from the paths, and :doc:`the study table </table>` keeps them.

shell('mne-sound init "data/*/*.fif" --pattern "{subject}/{session}_{site}_raw.fif"')
table = pd.read_csv(lab / "study.csv", dtype=str, keep_default_na=False)
print(table[["file", "subject", "session", "site", "drop"]].head(4))

# %%
# Clean
# -----
#
# Each recording gets a report and one verdict. ``results/summary.html`` has the worst first.

shell("mne-sound clean study.csv --out results --jobs 2")


def n100() -> pd.DataFrame:
    """Return the mean under the coil over the N100's period. Unlike a peak, it is never absent."""
    measures = pd.read_csv(lab / "results" / "group" / "measures.csv", dtype={"subject": str})
    chosen = measures[measures["measure"] == "N100 local mean (µV)"]
    return chosen.pivot(index="subject", columns="session", values="value")


print(n100().round(2))

# %%
# Correct by hand
# ---------------
#
# No recipe can know that the coil slipped, but the laboratory's notebook does. We drop those
# trials, which are counted from 0. You would type this into a spreadsheet, or click the trials in
# ``mne-sound review study.csv --out results``.

slipped = (table["subject"] == "S02") & (table["session"] == "post")
table.loc[slipped, ["drop", "note"]] = "22-35", "The coil slipped."
table.to_csv(lab / "study.csv", index=False)

# %%
# The same command cleans that one recording again, and it stays in the group. Its record and its
# methods paragraph say what was decided by hand.

shell("mne-sound clean study.csv --out results --jobs 2")
print(n100().round(2))

# %%
# The group
# ---------
#
# ``group/report.html`` has this figure for each condition, and the grand averages lie beside it
# as plain MNE files.

group = read_group(lab / "results")
figure = group["ses-pre_site-M1: TMS"].plot()

temporary.cleanup()

# %%
# The region of interest (ROI) follows from :doc:`the site </sites>`, so all subjects and both
# sessions are measured at the same channels. Make your corrections before you compare the
# conditions, as :doc:`56_paper` does. For BIDS, one filter for several recordings, shams, exports
# and clusters, see :doc:`/study`.
