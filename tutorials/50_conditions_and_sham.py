"""
Comparing conditions, and removing a sham response
==================================================

Cleaning can make a difference between conditions where there is none.
"""

import matplotlib.pyplot as plt
import mne

from mne_sound import SSPSIR, ShamCleaner
from mne_sound.measures import gmfp
from mne_sound.simulation import simulate_tms_epochs

# %%
# One filter for all
# ------------------
# These two conditions have the very same brain activity, under different muscles.

brain, _ = simulate_tms_epochs(40, artifacts={"channel_noise": 1e-7})
conditions = []
for seed in (1, 2):
    muscle, _ = simulate_tms_epochs(40, artifacts=["muscle"], ongoing=0, tep=0, seed=seed)
    conditions.append(mne.EpochsArray(brain.get_data() + muscle.get_data(), brain.info, tmin=-0.5))

# %%
# Given a list, a cleaner learns one filter. ``combine="union"`` removes both conditions'
# artifact dimensions from each. More brain signal goes, but the same from both.

cleaned = {
    "A filter each": [SSPSIR(apply="everywhere").fit_transform(one) for one in conditions],
    "One filter": SSPSIR(apply="everywhere", combine="union").fit_transform(conditions),
}
figure, axes = plt.subplots(figsize=(7, 3), layout="constrained")
for label, (first, second) in cleaned.items():
    difference = mne.combine_evoked([first.average(), second.average()], [1, -1]).crop(-0.05, 0.15)
    axes.plot(1e3 * difference.times, 1e6 * gmfp(difference), label=label)
axes.set(title="A difference that should be zero", xlabel="Time (ms)", ylabel="GMFP (µV)")
axes.legend()

# %%
# The sham response
# -----------------
# The click and the tap of the coil evoke a response of their own, which a sham condition
# measures. :class:`~mne_sound.ShamCleaner` removes its topographies, window by window.

artifacts = {"sensory": 15e-6, "channel_noise": 3e-7}
epochs, truth = simulate_tms_epochs(
    100, n_channels=32, tmin=-0.1, tmax=0.35, artifacts=artifacts, sham=True
)
sham = ShamCleaner("sham").fit(epochs)
sham.plot()

# %%
# The early, direct response comes through. Later, where the two overlap in space, some of the
# direct response goes too.

figure, axes = plt.subplots(figsize=(7, 3), layout="constrained")
stages = {"Recorded": epochs["TMS"], "Cleaned": sham.transform(epochs["TMS"]), "True": truth["TMS"]}
for (label, stage), style in zip(stages.items(), ("-", "-", "k:")):
    axes.plot(1e3 * stage.times, 1e6 * gmfp(stage), style, label=label)
axes.set(title="The TMS condition", xlabel="Time (ms)", ylabel="GMFP (µV)")
axes.legend()
