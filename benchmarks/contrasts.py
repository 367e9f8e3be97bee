"""Contrasts of simulated studies: false positives, power, the check for artifacts, and speed."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import mne
import numpy as np
from common import Run, start, time_ratio
from joblib import Parallel, delayed
from scipy import stats

from mne_sound import assess
from mne_sound.pipelines import make_tms_pipeline
from mne_sound.simulation import draw_subject, simulate_tms_epochs
from mne_sound.stats import Contrast, contrast
from mne_sound.stats.design import Design
from mne_sound.stats.inference import WINDOW, two_sides
from mne_sound.stats.samples import SubjectAverage
from mne_sound.study.group.contrasts import THRESHOLD

#: The recipe and the contrasts were developed on lower seeds.
FIRST_SEED = 10_000
#: A batch of subjects makes four studies of the smallest size.
BATCH, SIZES = 32, (8, 16, 32)
#: So often a batch is drawn anew into groups.
N_SPLITS = 5
#: With half the noise, 20 trials are as good as 80.
N_TRIALS, NOISE = 20, 0.5
EFFECT = 0.3
CHANGES = {"effect": {"early": 1 + EFFECT}, "loud": {"artifacts": 1.5}}
TESTS = ("Clusters, as the command", "Clusters, as contrast()", "Measures", "Artifact warning")
Subject = dict[str, SubjectAverage]
Found = list[tuple[str, list[bool]]]


def record(seed: int, with_changes: bool) -> Subject:
    """Return a subject's recordings, each of other trials than the first, and cleaned apart."""
    mne.set_log_level("error")
    drawn = draw_subject(seed)
    small = {"n_channels": 32, "n_trials": 2 * N_TRIALS, "sfreq": 1000.0, "lowpass": 250.0}
    subject = replace(drawn, site="C3", slow_wave=0.0, **small)
    usual = subject.simulate(noise=NOISE)[0]
    recordings = {"first": usual[::2], "again": usual[1::2]}
    for name, sizes in CHANGES.items() if with_changes else ():
        recordings[name] = subject.simulate(noise=NOISE, **sizes)[0][1::2]
    return {name: cleaned(epochs) for name, epochs in recordings.items()}


def record_alike(seed: int) -> Subject:
    """Return recordings of a response whose waveform all subjects share, and not its size."""
    mne.set_log_level("error")
    size = np.random.default_rng(seed).lognormal(np.log(8e-6), 0.3)
    options = {"n_channels": 32, "tmin": -0.3, "tmax": 0.35, "ongoing": NOISE * 6e-6, "tep": size}
    first = simulate_tms_epochs(N_TRIALS, seed=2 * seed, **options)[0]
    again, truth = simulate_tms_epochs(N_TRIALS, seed=2 * seed + 1, **options)
    recordings, early = {"first": first}, np.interp(again.times, [0.06, 0.08], [1, 0])
    for name, weight in {"early": early, "late": 1 - early}.items():
        recordings[name] = again.copy()
        recordings[name].get_data(copy=False)[:] += EFFECT * weight * truth.get_data()
    return {name: cleaned(epochs) for name, epochs in recordings.items()}


def cleaned(epochs: mne.BaseEpochs) -> SubjectAverage:
    """Return the average after the default recipe, with what that removed."""
    with warnings.catch_warnings(action="ignore"):
        options = {"site": "left M1", "n_probes": 0, "progress": False}
        assessment = assess(make_tms_pipeline(), epochs.crop(-0.3, 0.35), **options)
    return SubjectAverage.of(assessment, None, None)


def significant(cells: list[list[SubjectAverage]], paired: bool) -> list[bool]:
    """Return whether each of ``TESTS`` finds something."""

    def has_cluster(result: Contrast) -> bool:
        return any(one.p < 0.05 for one in result.clusters)

    conditions = {str(at): dict(zip(map(str, range(BATCH)), one)) for at, one in enumerate(cells)}
    design = Design.of(conditions, paired)
    command = two_sides(design, None, THRESHOLD, n_permutations=200)
    plain = two_sides(design, WINDOW, 0.05, n_permutations=200)
    in_measures = any(one.p_corrected < 0.05 for one in command.tests)
    return [has_cluster(command), has_cluster(plain), in_measures, bool(command.warning)]


def groups(subjects: list[Subject], name: str, size: int) -> list[list[SubjectAverage]]:
    """Return one recording of each subject, in groups of a size."""
    return [[one[name] for one in subjects[at : at + size]] for at in range(0, BATCH, size)]


def paired_studies(subjects: list[Subject], name: str, kind: str, sizes: Sequence[int]) -> Found:
    """Contrast a recording with the first, in studies of each size."""
    return [
        (f"{kind}, {size} subjects", significant(list(pair), paired=True))
        for size in sizes
        for pair in zip(groups(subjects, name, size), groups(subjects, "first", size))
    ]


def of_random_waveforms(batch: int, with_changes: bool) -> Found:
    """Return the kind of each study that a batch of subjects makes, and what it finds."""
    subjects = [record(FIRST_SEED + batch * BATCH + at, with_changes) for at in range(BATCH)]
    found = paired_studies(subjects, "again", "No effect", SIZES[:1])
    rng = np.random.default_rng(batch)
    for _ in range(N_SPLITS):
        mixed = [subjects[at] for at in rng.permutation(BATCH)]
        first, again = (groups(mixed, name, SIZES[0]) for name in ("first", "again"))
        for one, other in ((0, 1), (2, 3)):
            cells = [again[one], first[one], again[other], first[other]]
            found.append(("No effect, 8 against 8", significant(cells[1::2], paired=False)))
            found.append(("No interaction, 8 against 8", significant(cells, paired=False)))
    if with_changes:
        found += paired_studies(subjects, "loud", "50 % larger artifacts", SIZES[:1])
        found += paired_studies(subjects, "effect", "30 % early, own waveforms", SIZES)
    return found


def of_one_waveform(batch: int) -> Found:
    """Return the same for subjects whose responses are alike."""
    subjects = [record_alike(FIRST_SEED + batch * BATCH + at) for at in range(BATCH)]
    return [
        *paired_studies(subjects, "early", "30 % early, one waveform", SIZES[:2]),
        *paired_studies(subjects, "late", "30 % late, one waveform", SIZES[:2]),
    ]


def share(found: np.ndarray) -> str:
    """Return a share with its exact 95 % binomial interval."""
    low, high = stats.binomtest(int(found.sum()), len(found)).proportion_ci()
    return f"{100 * found.mean():.1f} ({100 * low:.0f}–{100 * high:.0f})"


def speed(n_permutations: int, repeats: int) -> Iterator[tuple[str, float]]:
    """Yield the time of a contrast of 20 subjects with 64 channels over that of MNE's tests."""
    simulate = partial(simulate_tms_epochs, 4, artifacts=[], ongoing=2e-6)
    first, second = (
        [simulate(seed=seed + at, tep=tep)[0].average() for at in range(20)]
        for seed, tep in ((0, 10e-6), (20, 8e-6))
    )
    arrays = [
        np.array([one.get_data(tmin=WINDOW[0], tmax=WINDOW[1] + 5e-4).T for one in own])
        for own in (first, second)
    ]
    adjacency = mne.channels.find_ch_adjacency(first[0].info, "eeg")[0]
    options = {"adjacency": adjacency, "n_permutations": n_permutations, "rng": 0}
    ours = partial(contrast, first, second, roi=["C3", "C1"], n_permutations=n_permutations)
    paired = partial(mne.stats.spatio_temporal_cluster_1samp_test, np.subtract(*arrays), **options)
    yield "Paired", time_ratio(ours, paired, repeats)
    options |= {"stat_fun": mne.stats.ttest_ind_no_p, "threshold": stats.t.ppf(0.975, 38)}
    groups = partial(mne.stats.spatio_temporal_cluster_test, arrays, tail=0, **options)
    yield "Two groups", time_ratio(partial(ours, paired=False), groups, repeats)
    conditions = {
        name: {str(at): SubjectAverage(x, 0, roi=["C3"], removed=x) for at, x in enumerate(own)}
        for name, own in {"first": first, "second": second}.items()
    }

    def with_removed() -> None:
        two_sides(Design.of(conditions, True), WINDOW, 0.05, n_permutations=n_permutations)

    name = "Paired, and on what was removed, over two of MNE's"
    yield name, time_ratio(with_removed, lambda: (paired(), paired()), repeats)


def main(run: Run) -> None:
    """Write the table of what the studies find, and that of the time."""
    n_batches, n_changed, n_alike = run.pick((1, 1, 1), (50, 20, 10))
    found = defaultdict(list)
    work = [delayed(of_random_waveforms)(at, at < n_changed) for at in range(n_batches)]
    work += map(delayed(of_one_waveform), range(n_alike))
    for kind, results in (one for own in Parallel(2)(work) for one in own):
        found[kind].append(results)
    rows = [(kind, len(own), *map(share, np.array(own).T)) for kind, own in found.items()]
    run.table("contrasts", ["Study", "Studies", *TESTS], rows)
    ratios = speed(*run.pick((200, 1), (5000, 3)))
    run.table("contrasts_speed", ["Contrast", "Time over MNE's"], ratios)


if __name__ == "__main__":
    main(start(__doc__))
