"""
From a study's results to the paper
===================================

Eight subjects are stimulated over the left M1 before and after a treatment, which raises the
response by 40 %. We go from the cleaned study to a test, its figure and its sentence.

A third session shows what can go wrong: its response is as before, and its artifacts are twice as
large. First we simulate and clean all three, as in :doc:`55_study`.
"""

import tempfile
import warnings
from pathlib import Path
from textwrap import fill

import mne
import numpy as np
import pandas as pd

from mne_sound import save_figure
from mne_sound.simulation import simulate_tms_epochs
from mne_sound.stats import split_half
from mne_sound.study import clean_files, contrast_group, gather_results, read_group

temporary = tempfile.TemporaryDirectory()
lab = Path(temporary.name)
sessions = {"pre": (1.0, 1.0), "post": (1.4, 1.0), "loud": (1.0, 2.0)}
for number, size in enumerate(np.random.default_rng(0).normal(8e-6, 2e-6, 8)):
    for block, (session, (response, louder)) in enumerate(sessions.items()):
        artifacts = {"pulse": louder * 6e-3, "muscle": louder * 4e-4, "channel_noise": 5e-7}
        options = {"n_channels": 32, "ongoing": 2e-6, "tmax": 0.6, "seed": 3 * number + block}
        epochs = simulate_tms_epochs(24, tep=response * size, artifacts=artifacts, **options)[0]
        epochs.save(lab / f"S{number + 1}_{session}-epo.fif")

results, pattern = lab / "results", "{subject}_{session}-epo.fif"
clean_files(lab / "*.fif", results, pattern=pattern, site="left M1", report=False, progress=False)

# %%
# We skip the reports to save time. In a study of your own, read them first: their assessment also
# tells the tests which times to leave out.
#
# The contrast
# ------------
#
# This is ``mne-sound group results --contrast session post pre``. It writes the table, the figures
# and the methods into ``results/group``.

gather_results(results, contrasts=[("session", "post", "pre")])
table = pd.read_csv(results / "group" / "contrasts.csv")
print(table[["test", "n", "effect", "low", "high", "p_corrected", "warning"]].round(3))

# %%
# The figure
# ----------
#
# ``contrast_group`` returns the same tests as objects, one for each site. The figure is 180 mm
# wide, and ``plot("roi")`` gives its first panel for one column. Change what you like, and save it
# as PDF and PNG.

(result,) = contrast_group(results, "session", "post", "pre").values()
figure = result.plot()
save_figure(figure, lab / "figure_2")

# %%
# The sentence
# ------------
#
# The cluster test says that the sessions differ, and neither when nor where. The measures, whose
# periods and channels were fixed beforehand, say by how much.

print(fill(result.describe()))

# %%
# The methods are a draft for the whole study, with their references.

methods = (results / "group" / "methods.txt").read_text(encoding="utf-8")
print(*map(fill, methods.splitlines()), sep="\n")

# %%
# Is it an artifact?
# ------------------
#
# Each contrast is also run on what the cleaning removed. The treatment got no warning. The third
# session gets one, whether or not its response seems to differ.

with warnings.catch_warnings(action="ignore"):
    (loud,) = contrast_group(results, "session", "loud", "pre").values()
print(fill(loud.warning))

# %%
# Reliability
# -----------
#
# That session and the first have the same response, so they are a retest.

reliability = pd.read_csv(results / "group" / "reliability.csv")
retest = reliability[~reliability["sessions"].str.contains("post")].set_index("measure")
print(retest.loc[["N100 local mean (µV)", "P180 local mean (µV)"], ["icc", "ccc", "sdc"]].round(2))

# %%
# For the next study, one recording shows how many trials the early response needs.

response = read_group(results)["ses-pre_site-left M1: TMS"]
halves = split_half(mne.read_epochs(results / "S1_pre_clean-epo.fif"), response.local)
halves.plot()
print(f"The two averages agree from {halves.needed()} trials on.")

temporary.cleanup()

# %%
# For statistics of your own, ``response.evokeds`` has each subject's average. :doc:`/statistics`
# covers groups, shams, interactions and three or more conditions.
