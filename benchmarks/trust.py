"""Whether the assessment tells the truth, where the overcorrection's bounds lie, and the cost."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import mne
import numpy as np
from common import Run, start, time_ratio
from default_recipe import RECORDINGS, USUAL, usual_trials
from sklearn.pipeline import make_pipeline

from mne_sound import SOUND, SSPSIR, Assessment, BeamformingCleaner, assess, compute_overcorrection
from mne_sound.assessment.measure_table import PEAK_TO_PEAK
from mne_sound.cleaners._fitting.chain import Chain
from mne_sound.measures import PEAKS, WINDOWS, find_peaks, peak_to_peak, window_means
from mne_sound.pipelines import make_tms_pipeline
from mne_sound.preprocessing import Baseline, PulseInterpolator
from mne_sound.simulation import ARTIFACTS, HARD_ARTIFACTS, simulate_tms_epochs

#: The rules were set on lower seeds.
FIRST_SEED = 100
UNDER_THE_COIL = ["C3", "FC1", "FC5", "CP1", "CP5"]
EARLY, LATE = (0.015, 0.0595), (0.06, 0.3)
#: The number of channels, and the ongoing EEG in volts. Half of it is as good as 240 trials.
LABORATORIES = ((64, 6e-6), (32, 6e-6), (64, 3e-6), (32, 3e-6))
#: For each finding, the artifact that is left in and its sizes in µV.
LEFT_IN = {
    "muscle": ("muscle", (15, 40, 150)),
    "decay": ("decay", (8, 20, 100)),
    "eyes": ("reflex_blinks", (8, 20, 70)),
    "recharge": ("recharge", (8, 20, 50)),
}
SIZES = ARTIFACTS | HARD_ARTIFACTS
quietly = partial(assess, progress=False)


def simulate(n_trials: int, artifacts: Any, **options: Any) -> tuple[mne.BaseEpochs, mne.Evoked]:
    """Return unprocessed trials and their true TEP."""
    options = {"tmin": -1, "tmax": 1, "recharge_at": 0.035} | options
    truth = simulate_tms_epochs(n_trials, artifacts=(), **options | {"ongoing": 0})[1]
    return simulate_tms_epochs(n_trials, artifacts=artifacts, **options)[0], truth.average()


def part(evoked: mne.Evoked, window: tuple[float, float], picks: Any = None) -> np.ndarray:
    """Return some channels in a period, both ends included."""
    return evoked.copy().crop(*window).get_data(picks)


def scores(assessment: Assessment, truth: mne.Evoked) -> list[float]:
    """Return the early coverage of the noise alone and of the band, the late one, and widths."""
    error = mne.combine_evoked([assessment.evoked, truth], [1, -1])
    band, noise = assessment.uncertainty, assessment.parts["noise"]

    def held(spread: mne.Evoked, *where: Any) -> float:
        return float(np.mean(np.abs(part(error, *where)) <= 1.96 * part(spread, *where)))

    def width(*where: Any) -> float:
        return float(np.linalg.norm(part(band, *where)) / np.linalg.norm(part(error, *where)))

    early = EARLY, UNDER_THE_COIL
    whole = (EARLY[0], LATE[1])
    return [held(noise, *early), held(band, *early), held(band, LATE), width(*early), width(whole)]


def measures_held(
    assessment: Assessment, truth: mne.Evoked
) -> Iterator[tuple[str, tuple[bool, float, float]]]:
    """Yield each measure's kind, whether its interval covers the truth, its error and its width."""
    true = {
        f"{name} local mean (µV)": ("Means", 1e6 * part(truth, window, UNDER_THE_COIL).mean())
        for name, window in PEAKS.items()
    }
    for label, picks in (("GMFP", None), ("LMFP", UNDER_THE_COIL)):
        for name, value in window_means(truth, WINDOWS, picks=picks).items():
            true[f"{label} {name} (µV)"] = "Field powers", 1e6 * value
    for name, peak in find_peaks(truth, UNDER_THE_COIL).items():
        if peak is not None:
            true[f"{name} local peak (µV)"] = "Peak amplitudes", 1e6 * peak.amplitude
            true[f"{name} local latency (ms)"] = "Peak latencies", 1e3 * peak.latency
    true[PEAK_TO_PEAK] = "Early peak-to-peak", 1e6 * peak_to_peak(truth, UNDER_THE_COIL)
    for row in assessment.measures(UNDER_THE_COIL):
        if row["measure"] in true and np.isfinite(row["value"]):
            kind, value = true[row["measure"]]
            covers = row["low"] <= value <= row["high"]
            yield kind, (covers, row["value"] - value, row["high"] - row["low"])


def calibration(run: Run) -> None:
    """Write how often the band and the intervals of the measures hold the truth."""
    rows, held = [], {}
    for recipe in run.pick(["default"], ["default", "mutanen"]):
        found, n_with_findings = [], 0
        cases = product(
            list(RECORDINGS.values())[: run.pick(2, None)], LABORATORIES[: run.pick(1, None)]
        )
        for seed, (names, (n_channels, ongoing)) in enumerate(cases, start=FIRST_SEED):
            options = {
                "n_channels": n_channels,
                "ongoing": ongoing,
                "fast_tep": 0 if names else 6e-6,
            }
            epochs, truth = simulate(run.pick(20, 60), (*USUAL, *names), seed=seed, **options)
            assessment = quietly(make_tms_pipeline(recipe, copy=False), epochs)
            found.append(scores(assessment, truth))
            n_with_findings += bool(assessment.findings)
            for kind, score in measures_held(assessment, truth):
                held.setdefault(kind, []).append(score)
        means, least = np.mean(found, axis=0), np.min(found, axis=0)
        coverages = zip(means[:3], least[:3])
        rows.append((recipe, *coverages, tuple(means[3:]), f"{n_with_findings} of {len(found)}"))
    header = [
        "Recipe",
        "Early, noise alone",
        "Early",
        "Late",
        "Width: early / all",
        "With a finding",
    ]
    run.table("trust_band", header, rows)
    rows = []
    for kind, values in held.items():
        covers, errors, widths = np.transpose(values)
        needed = 2 * np.quantile(np.abs(errors), 0.95)
        rows.append((kind, len(values), covers.mean(), np.median(widths) / needed))
    run.table("trust_measures", ["Measure", "Intervals", "Coverage", "Width"], rows)


def findings(run: Run) -> None:
    """Write how often each fault is named, and how often it is named where it is absent."""
    seeds = range(FIRST_SEED, FIRST_SEED + run.pick(2, 40))
    pipeline = make_pipeline(Baseline(), PulseInterpolator())

    def share_named(kinds: list[str], artifacts: dict[str, float], **options: Any) -> list[float]:
        named = []
        for seed in seeds:
            cap = {"n_channels": 64 if seed % 2 else 32, "tmin": -0.3, "tmax": 0.5, "seed": seed}
            epochs = simulate(60, artifacts, **cap, **options)[0]
            found = {one.kind for one in quietly(pipeline, epochs, n_probes=0).findings}
            named.append([kind in found or (kind == "any" and bool(found)) for kind in kinds])
        return list(np.mean(named, axis=0))

    kinds = [*LEFT_IN, "no response", "sensory", "any"]
    alarms = dict(zip(kinds, share_named(kinds, {}, fast_tep=6e-6)))
    rows: list[tuple[Any, ...]] = []
    for kind, (name, sizes) in LEFT_IN.items():
        shares = tuple(share_named([kind], {name: 1e-6 * size})[0] for size in sizes)
        rows.append((kind, " / ".join(map(str, sizes)), shares, alarms[kind]))
    rows.append(
        ("no response", "", share_named(["no response"], {}, tep=0)[0], alarms["no response"])
    )
    shares = tuple(share_named(["sensory"], {"sensory": 1e-6 * size}, tep=0)[0] for size in (6, 12))
    rows.append(("sensory", "6 / 12", shares, alarms["sensory"]))
    rows.append(("any kind", "", "", alarms["any"]))
    run.table("trust_findings", ["Finding", "Size (µV)", "Named", "Named on clean data"], rows)


def two_conditions(n_trials: int, change: str, seed: int) -> mne.BaseEpochs:
    """Return conditions with one response, of which the second has other artifacts."""
    options = {"n_channels": 32, "tmin": -0.5, "tmax": 0.5, "seed": seed}
    epochs = simulate_tms_epochs(2 * n_trials, artifacts=USUAL, ongoing=3e-6, **options)[0]
    names = ("muscle", "decay", "discharge")
    alone = partial(simulate_tms_epochs, 2 * n_trials, artifacts=names, ongoing=0, tep=0)
    artifacts = alone(**options)[0].get_data()
    if change == "Other shapes":
        artifacts[1::2] = alone(**options | {"seed": seed + 1000})[0].get_data()[1::2]
    else:
        artifacts[1::2] *= {"Twice as large": 2.0, "Absent": 0.0}.get(change, 1.0)
    if change == "None, but twice the response":
        artifacts[1::2] += alone(artifacts=(), tep=8e-6, **options)[0].get_data()[1::2]
    epochs.get_data(copy=False)[:] += artifacts
    epochs.events[1::2, 2], epochs.event_id = 2, {"first": 1, "second": 2}
    return epochs


def differences(run: Run) -> None:
    """Write how often the band of a difference leaves out zero, where only artifacts differ."""
    rows = []
    changes = ("None", "Twice as large", "Absent", "Other shapes", "None, but twice the response")
    for change in changes[: run.pick(2, None)]:
        shares = []
        for seed in range(2 * FIRST_SEED, 2 * FIRST_SEED + run.pick(1, 8)):
            epochs = two_conditions(run.pick(12, 40), change, seed)
            difference = quietly(make_tms_pipeline(copy=False), epochs).difference(
                "first", "second"
            )
            shares.append(
                [
                    np.mean(np.abs(part(difference.evoked, *where)) > 1.96 * part(spread, *where))
                    for where in ((EARLY, UNDER_THE_COIL), (LATE,))
                    for spread in (difference.parts["noise"], difference.uncertainty)
                ]
            )
        means = np.mean(shares, axis=0)
        rows.append((change, tuple(means[::2]), tuple(means[1::2])))
    run.table("trust_differences", ["Change of the artifacts", "Noise alone", "The band"], rows)


def repeatability(run: Run) -> None:
    """Write how far the answer moves with the seed of the injected responses."""
    names = (*USUAL, "muscle", "discharge")
    epochs = simulate(run.pick(20, 60), names, n_channels=32, seed=FIRST_SEED)[0]
    rows = []
    for n_probes in run.pick([2], [2, 8]):
        found = []
        for seed in range(run.pick(2, 8)):
            one = quietly(
                make_tms_pipeline(copy=False), epochs, n_probes=n_probes, random_state=seed
            )
            is_early = (one.evoked.times >= EARLY[0]) & (one.evoked.times <= EARLY[1])
            found.append((one.recovery_error[is_early].mean(), 1e3 * (one.reliable_from or np.inf)))
        errors, starts = np.quantile(found, [0, 0.5, 1], axis=0).T
        rows.append((n_probes, tuple(errors), " / ".join(f"{start:.0f}" for start in starts)))
    run.table(
        "trust_repeatability",
        ["Injected responses", "Early recovery error", "Can be read from (ms)"],
        rows,
    )


def cleanings(n_channels: int) -> dict[str, Callable[[], Any]]:
    """Return usual cleanings, and some that go too far."""
    many = n_channels // 3
    return {
        "The default recipe": make_tms_pipeline,
        "SOUND, learned prior": partial(SOUND, prior="learned"),
        "SOUND": SOUND,
        "SSP–SIR": SSPSIR,
        "Beamformer": BeamformingCleaner,
        "SOUND and SSP–SIR": lambda: make_pipeline(SOUND(), SSPSIR()),
        "SOUND, reg=1": partial(SOUND, reg=1.0),
        "SOUND, reg=10": partial(SOUND, reg=10.0),
        "SSP–SIR, a third of the dimensions, everywhere": partial(
            SSPSIR, n_components=many, apply="everywhere"
        ),
        "SSP–SIR, rank 4, everywhere": partial(SSPSIR, rank=4, apply="everywhere"),
    }


def overcorrection(run: Run) -> None:
    """Write each cleaning's median error over sources, beside what it does to the true TEP."""
    found: dict[str, list[tuple[float, float]]] = {}
    for n_channels, seed in product(run.pick([32], [19, 32, 64]), range(run.pick(1, 3))):
        options = {"n_channels": n_channels, "seed": FIRST_SEED + seed, "tmin": -0.5, "tmax": 0.5}
        epochs, truth = simulate(run.pick(20, 60), ("muscle", "channel_noise"), **options)
        truth.crop(EARLY[0], LATE[1])
        for name, make in cleanings(n_channels).items():
            fitted = make().fit(epochs)
            chain = Chain(fitted)
            after = np.array(
                [
                    chain.operator(at, truth.ch_names) @ one
                    for at, one in zip(truth.times, truth.data.T)
                ]
            ).T
            harm = np.linalg.norm(after - truth.data) / np.linalg.norm(truth.data)
            median = compute_overcorrection(fitted).summary()["relative_error"]
            found.setdefault(name, []).append((median, harm))
    rows = [
        (name, *(tuple(np.quantile(one, [0, 0.5, 1])) for one in np.transpose(values)))
        for name, values in found.items()
    ]
    run.table(
        "trust_overcorrection", ["Cleaning", "Median over sources", "Error of the true TEP"], rows
    )


def cost(run: Run) -> None:
    """Write the time of an assessment over that of one fit of the default recipe."""
    rows = []
    for n_trials, sfreq in run.pick([(12, 1000.0)], [(60, 1000.0), (120, 5000.0)]):
        epochs, pipeline = usual_trials(n_trials, sfreq), make_tms_pipeline()
        ratios = tuple(
            time_ratio(
                partial(quietly, pipeline, epochs, n_jobs=n_jobs),
                partial(make_tms_pipeline().fit_transform, epochs),
                run.pick(1, 3),
            )
            for n_jobs in (1, 2)
        )
        rows.append((f"{n_trials} trials at {sfreq:g} Hz", ratios, "4 at most"))
    run.table("trust_cost", ["62 channels", "One job / two", "Target"], rows)


if __name__ == "__main__":
    run = start(__doc__)
    for measure in (cost, calibration, findings, differences, repeatability, overcorrection):
        measure(run)
