"""
Can this TEP be trusted?
========================

A cleaned TEP always looks like a TEP. :func:`~mne_sound.assess` says how far to believe it. Here
a simulation lets us check its answer against the truth.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
from sklearn.pipeline import make_pipeline

from mne_sound import SSPSIR, add_to_report, assess
from mne_sound.pipelines import compare_pipelines, make_tms_pipeline
from mne_sound.preprocessing import Baseline, PulseInterpolator
from mne_sound.simulation import simulate_tms_epochs

artifacts = ["pulse", "muscle", "decay", "reflex_blinks"]
epochs, _ = simulate_tms_epochs(60, artifacts=artifacts, ongoing=3e-6, tep=12e-6)
truth = simulate_tms_epochs(60, artifacts=[], ongoing=0, tep=12e-6)[1].average()

# %%
# A first try
# -----------
# We interpolate the pulse and remove the muscle artifact. Give ``assess`` the *unprocessed* trials:
# it fits the pipeline itself. The site says where the coil was, and so where to measure.

simple = make_pipeline(Baseline(), PulseInterpolator(), SSPSIR())
first = assess(simple, epochs, site="left M1", progress=False)
print(first.verdict(), *first.findings, sep="\n")

# %%
# Follow the advice
# -----------------
# The default recipe has the steps that the findings ask for. The lowest panel shows what became
# of simulated responses that were injected into these very trials.

assessment = assess(make_tms_pipeline(), epochs, site="left M1", progress=False)
print(assessment)
assessment.plot()

# %%
# Was it right?
# -------------
# Under the coil, the residual artifact and the lost response are larger than the noise. The
# standard error over trials includes neither, and the assessment's confidence band includes both.

times = 1e3 * assessment.evoked.times
tep, true = (1e6 * one.get_data("C3")[0] for one in (assessment.evoked, truth))
figure, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
bands = {"95 % confidence band": assessment.uncertainty, "Noise": assessment.parts["noise"]}
for label, spread in bands.items():
    margin = 1.96e6 * spread.get_data("C3")[0]
    axes.fill_between(times, tep - margin, tep + margin, color="#0072B2", alpha=0.2, label=label)
axes.plot(times, tep, color="#0072B2", label="Cleaned")
axes.plot(times, true, color="k", label="Truth")
axes.set(xlim=(10, 150), ylim=(-16, 16), xlabel="Time (ms)", ylabel="C3 (µV)")
axes.legend(ncols=4)

# %%
# Choose on your own data
# -----------------------
# A pipeline can always leave less artifact by taking more of the response. See both at once.

pipelines = {"simple": simple, "default": make_tms_pipeline()}
for row in compare_pipelines(epochs, pipelines, site="left M1").table():
    lost, left = row["Recovery error 15–60 ms"], row["Artifact that may be left 15–60 ms (µV)"]
    print(f"{row['pipeline']}: recovery error {lost:.2f}, residual artifact {left:.1f} µV")

# %%
# For the paper
# -------------
# Report the measures with their confidence intervals, and the cleaning as it ran. With two
# conditions, :meth:`~mne_sound.Assessment.difference` gives their difference and its band.

for row in assessment.measures():
    if row["measure"].startswith("N100 local"):
        print(f"{row['measure']}: {row['value']:.1f} ({row['low']:.1f} to {row['high']:.1f})")
print(assessment.describe())

report = mne.Report(title="Subject 1")
add_to_report(report, assessment, title="TEP")
with tempfile.TemporaryDirectory() as folder:
    report.save(Path(folder, "report.html"), open_browser=False)
