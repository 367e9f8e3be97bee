"""Data and comparisons that several test modules use."""

import csv
import json
import re
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.signal import butter, sosfilt, sosfilt_zi
from scipy.spatial import ConvexHull
from simulation_cache import cached_simulation

import mne_sound
from mne_sound._containers.datasets import open_dataset
from mne_sound.commands import main
from mne_sound.quality.checks import run_checks
from mne_sound.quality.unprocessed import Unprocessed
from mne_sound.simulation import (
    ARTIFACTS,
    make_info,
    relative_error,
    simulate_tms_epochs,
    simulate_tms_raw,
)

DATA = Path(__file__).parent / "data"
WINDOW = (-0.01, 0.03)
#: Overrides that end the fits early, for tests of which files a study writes and when.
LOOSE_SOUND = {"sound__tol": 0.1}
LOOSE_RECIPE = LOOSE_SOUND | {"decay": "passthrough"}
#: The largest relative error at which the manual tells users that a TEP can be read. The waveform
#: then still explains three quarters of the true one's power.
READABLE = 0.5


def error(actual, expected):
    """Return the relative Frobenius error."""
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


def centred(data):
    """Return (..., channels, samples) in the average reference."""
    return data - data.mean(axis=-2, keepdims=True)


@cached_simulation
def simulated(n_trials=16, **changes):
    """Return fresh copies of short simulated epochs and their truth."""
    return simulate_tms_epochs(n_trials, **{"n_channels": 32, "tmin": -0.2, "tmax": 0.3} | changes)


def with_data(epochs, data):
    """Return a copy of Epochs with other values."""
    result = epochs.copy()
    result.get_data(copy=False)[:] = data
    return result


def faults_of(inst):
    """Return what the checks find in data as they are, by kind."""
    return {one.kind: one for one in run_checks([Unprocessed(open_dataset(inst))]).faults}


def as_raw(epochs, first_samp=0):
    """Lay the trials end to end, with an annotation at each pulse."""
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info, first_samp)
    onsets = np.arange(len(epochs)) * len(epochs.times) / epochs.info["sfreq"] - epochs.tmin
    names = {code: name for name, code in epochs.event_id.items()}
    return raw.set_annotations(
        mne.Annotations(onsets, 0.0, [names[code] for code in epochs.events[:, 2]])
    )


@cache
def volume_forward(n_channels=32):
    """Return a free-orientation Forward on a coarse grid."""
    info = make_info(n_channels)
    sphere = mne.make_sphere_model("auto", "auto", info)
    grid = mne.setup_volume_source_space(pos=22.0, sphere=sphere, exclude=10.0, mindist=8.0)
    return mne.make_forward_solution(info, None, grid, sphere)


def outward_triangles(points):
    """Return a closed mesh through points that surround their mean, with outward normals."""
    directions = points - points.mean(axis=0)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    triangles = ConvexHull(directions).simplices
    inward = np.linalg.det(directions[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return triangles


def make_cleaner(name, **parameters):
    """Return a cleaner by name, with what it needs to work on the simulated trials."""
    needs = {
        "SSPSIR": {"n_components": 3, "window": WINDOW},
        "BeamformingCleaner": {"n_components": 3, "window": WINDOW},
        "MultipleSourceCleaner": {"n_components": 3, "window": WINDOW},
        "SSPSOUND": {"n_components": 3, "window": WINDOW},
        "TimeAdaptiveSOUND": {"length": 0.1, "step": 0.05},
        "LearnedSOUND": {"prior": "learned", "tol": 0.01},
    }.get(name, {})
    if "Sham" in name:
        needs = {"sham": sham_trials(name), "length": 0.04, "step": 0.02}
        needs["method"] = "matched" if name == "MatchedShamCleaner" else "beamformer"
    return getattr(mne_sound, name.removeprefix("Learned").removeprefix("Matched"))(
        **needs | parameters
    )


def sham_trials(name):
    """Return trials with a sensory response alone, or one that the simulated trials match."""
    if name == "MatchedShamCleaner":
        return simulated(20, artifacts=("channel_noise",), tep=2e-5)[0]
    return simulated(artifacts=("sensory", "channel_noise"), tep=0, seed=9)[0]


CLASSES = (
    "SOUND",
    "SSPSIR",
    "BeamformingCleaner",
    "DDWiener",
    "SSPSOUND",
    "TimeAdaptiveSOUND",
    "ShamCleaner",
    "MultipleSourceCleaner",
)
CLEANERS = (*CLASSES, "LearnedSOUND", "MatchedShamCleaner")
HEADLESS = ("DDWiener", "ShamCleaner", "MatchedShamCleaner")
WITH_HEAD = tuple(name for name in CLEANERS if name not in HEADLESS)
VARYING = (
    "SSPSIR",
    "BeamformingCleaner",
    "TimeAdaptiveSOUND",
    "ShamCleaner",
    "MatchedShamCleaner",
    "MultipleSourceCleaner",
)
SUBSPACE = ("SSPSIR", "BeamformingCleaner", "SSPSOUND", "MultipleSourceCleaner")


def small_recording(n_pulses=5, **options):
    """Return a fresh copy of a short 19-channel recording with no electrode positions."""
    return _small_recording(n_pulses, **options)[0].set_montage(None)


@cached_simulation
def _small_recording(n_pulses, **options):
    # EDF cannot store microvolts on top of 28 mV.
    artifacts = {
        name: size for name, size in ARTIFACTS.items() if name not in ("offsets", "sensory")
    }
    usual = {"n_channels": 19, "sfreq": 2000.0, "interval": 1.5, "artifacts": artifacts}
    return simulate_tms_raw(n_pulses, **usual | options)[:1]


@contextmanager
def disk_with_room_for(n_bytes):
    """Let the system refuse to write any file beyond this size."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def run(*arguments):
    """Run the command, and return its exit status."""
    try:
        return main([str(one) for one in arguments])
    except SystemExit as stop:
        return stop.code


def laboratory(n_pulses=6, sfreq=2000.0, n_channels=19, interval=2.5, seed=0, **sizes):
    """Return a fresh recording with exact triggers, the samples of its pulses, and its truth."""
    raw, truth = _laboratory(n_pulses, sfreq, n_channels, interval, seed, sizes)
    return raw, np.round(truth.annotations.onset * sfreq).astype(int), truth


@cached_simulation
def _laboratory(n_pulses, sfreq, n_channels, interval, seed, sizes):
    sizes = dict(ARTIFACTS, sensory=0, recharge=0, offsets=5e-4, ongoing=6e-6, tep=8e-6) | sizes
    brain = {name: sizes.pop(name) for name in ("ongoing", "tep")}
    return simulate_tms_raw(
        n_pulses,
        n_channels=n_channels,
        sfreq=sfreq,
        interval=interval,
        artifacts=sizes,
        late_triggers=0,
        seed=seed,
        **brain,
    )


def add_pulses(raw, at, size=1.0, kinds=("pulse", "muscle")):
    """Add the artifacts of further pulses at these samples."""
    options = {"info": raw.copy().pick("eeg").info, "ongoing": 0, "tep": 0, "late_triggers": 0}
    alone, truth = simulate_tms_raw(1, interval=0.5, artifacts=kinds, **options)
    start = round(truth.annotations.onset[0] * raw.info["sfreq"])
    shape, data = (
        alone.get_data()[:, start : start + round(0.1 * raw.info["sfreq"])],
        raw.get_data(),
    )
    for sample in np.ravel(at):
        data[: len(shape), sample : sample + shape.shape[1]] += size * shape
    raw[:, :] = data
    return raw


def marked(raw, markers):
    """Give a recording these markers alone: samples by name."""
    names = [name for name, at in markers.items() for _ in at]
    onsets = np.concatenate([[], *markers.values()]) / raw.info["sfreq"]
    return raw.set_annotations(mne.Annotations(onsets, 0.0, names))


def cut(raw, samples, tmin=-0.5, tmax=0.5, **options):
    """Return loaded trials of one kind, with no baseline correction."""
    events = np.column_stack([samples, 0 * samples, 0 * samples + 1])
    options = {"event_id": {"TMS": 1}, "baseline": None, "preload": True} | options
    return mne.Epochs(raw, events, tmin=tmin, tmax=tmax, **options)


def cleaned(inst, folder, *options):
    """Run the command on a Raw or Epochs, and return the averages by name and the record."""
    path = folder / ("a_raw.fif" if isinstance(inst, mne.io.BaseRaw) else "a-epo.fif")
    inst.save(path, overwrite=True)
    assert run("clean", path, "--out", folder, "--overwrite", *options) == 0
    record = json.loads((folder / "a_parameters.json").read_text(encoding="utf-8"))["record"]
    return {one.comment: one for one in mne.read_evokeds(folder / "a_clean-ave.fif")}, record


def tep_error(average, truth, samples):
    """Return the relative error of an average from 15 to 300 ms."""
    true = cut(truth, samples, -0.5, 0.4, baseline=average.baseline).average()
    return relative_error(average, true, window=(0.015, 0.3))


def band_limited(raw):
    """Delay and smooth the signal as an amplifier's own filter does."""
    sos, data = butter(4, 0.5, output="sos"), raw.get_data()
    raw[:, :] = sosfilt(sos, data, zi=sosfilt_zi(sos)[:, None] * data[None, :, :1])[0]
    return raw


def write_bids(raw, root, subject, task="tms", **entities):
    """Add a recording to a BIDS dataset, and return the path of its header."""
    import mne_bids

    raw.info["line_freq"] = 50
    path = mne_bids.BIDSPath(subject, task=task, datatype="eeg", root=root, **entities)
    names = sorted(set(raw.annotations.description))
    event_id = {name: code for code, name in enumerate(names, start=1)} or None
    written = mne_bids.write_raw_bids(
        raw, path, format="BrainVision", allow_preload=True, event_id=event_id, verbose="error"
    )
    return written.fpath


def two_files(folder):
    """Write two different epochs files with one name, and return their paths."""
    paths = [folder / name / "tep-epo.fif" for name in ("anna", "bo")]
    for seed, path in enumerate(paths):
        path.parent.mkdir()
        simulated(20, n_channels=19, seed=seed, artifacts={"channel_noise": 1e-7})[0].save(path)
    return paths


def at_rest(**options):
    """Return a recording with neither pulses nor markers."""
    return small_recording(artifacts=("channel_noise",), tep=0, **options).set_annotations(None)


def read_table(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def contents(folder):
    """Return the bytes of every file below a folder, hidden ones too."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def stimulated_at(electrode, seed=0, **options):
    """Return trials with a response under C3, and a pulse of random signs around an electrode."""
    epochs = simulated(8, n_channels=64, artifacts=(), **options)[0]
    places = np.array([one["loc"][:3] for one in epochs.info["chs"]])
    distances = np.linalg.norm(places - places[epochs.ch_names.index(electrode)], axis=1)
    pattern = (np.exp(-distances / 0.04) + 0.03) * np.random.default_rng(seed).normal(size=64)
    epochs.get_data(copy=False)[..., (epochs.times >= 0) & (epochs.times < 0.002)] += (
        5e-3 * pattern[:, None]
    )
    return epochs


def mirrored(inst):
    """Swap the data of the left and the right electrodes, in place."""

    def opposite(name):
        return re.sub(r"\d+", lambda number: str(((int(number[0]) - 1) ^ 1) + 1), name)

    rows = [inst.ch_names.index(opposite(name)) for name in inst.ch_names]
    return inst.apply_function(lambda data: data[..., rows, :], channel_wise=False)


def edit_row(table, file, **cells):
    """Change the row whose file ends so, and save the table as another program would."""
    rows = read_table(table)
    (row,) = [one for one in rows if one["file"].removesuffix("-epo.fif").endswith(file)]
    row |= cells
    with table.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, list(row))
        writer.writeheader()
        writer.writerows(rows)
