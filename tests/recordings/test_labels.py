"""Labels with references, of BioSemi's plugs, of a geodesic net's vertex, and outside ASCII."""

from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from helpers import cut, error, laboratory, run

from mne_sound import set_positions
from mne_sound._containers.datasets import open_dataset
from mne_sound.head.labels import ascii_names, plain_label
from mne_sound.quality.references import two_references
from mne_sound.quality.unprocessed import Unprocessed
from mne_sound.recordings import RecordingSummary, read_trials
from mne_sound.recordings.options import ReadingOptions
from mne_sound.recordings.recording import Recording
from mne_sound.study.outputs.dry_run import check_storable

LEFT = ["Fp1", "F7", "T7", "P7", "O1", "F3", "C3", "P3", "Fz", "Cz", "Pz"]
RIGHT = ["Fp2", "F8", "T8", "P8", "O2", "F4", "C4", "P4"]
EARS = [f"{name}-A1" for name in LEFT] + [f"{name}-A2" for name in RIGHT]
CHAINS = ["Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fp2 F8 T8 P8 O2", "Fp2 F4 C4 P4 O2", "Fz Cz Pz"]
BANANA = [f"{a}-{b}" for chain in CHAINS for a, b in zip(chain.split(), chain.split()[1:])]


def noise(names):
    data = np.random.default_rng(0).normal(0, 1e-5, (len(names), 2000))
    return mne.io.RawArray(data, mne.create_info(list(names), 500.0, "eeg"))


def opened(raw, **options):
    return Recording(raw, ReadingOptions(**options), RecordingSummary(), whole=True)


def places_of(info):
    return {one["ch_name"]: one["loc"][:3] for one in info["chs"]}


def cap(montage):
    names = mne.channels.make_standard_montage(montage).ch_names
    return places_of(mne.create_info(names, 500.0, "eeg").set_montage(montage))


def derived(labels):
    """Return a recording with these labels, and the voltage of each electrode."""
    raw = laboratory(4, 1000.0, n_channels=32)[0].rename_channels({"TP9": "A1", "TP10": "A2"})
    voltages = dict(zip(map(plain_label, raw.ch_names), raw.get_data())) | {"": 0}
    pairs = [label.partition("-")[::2] for label in labels]
    data = [voltages[plain_label(a)] - voltages[plain_label(b)] for a, b in pairs]
    made = mne.io.RawArray(data, mne.create_info(labels, 1000.0, "eeg"))
    return made.set_annotations(raw.annotations), voltages


@pytest.mark.parametrize(
    ("labels", "n_electrodes"),
    [
        ([*EARS, "A2-A1"], 20),
        ([*EARS, "A1-A2"], 20),
        ([*EARS, "A1", "A2"], 21),
        ([*EARS, "C4-A1"], 20),
        ([*BANANA, "C3-Cz", "Cz-C4"], 18),
        ([*LEFT, *RIGHT, "C3-Fz"], 19),
    ],
)
@pytest.mark.parametrize("as_trials", [False, True])
def test_joined_references_become_one(labels, n_electrodes, as_trials, tmp_path):
    raw, voltages = derived(labels)
    on = np.round(1000 * raw.annotations.onset).astype(int)
    path = tmp_path / ("a-epo.fif" if as_trials else "a_raw.fif")
    (cut(raw, on, -1, 1) if as_trials else raw).save(path, fmt="double")
    epochs = read_trials(path).epochs.pick("eeg")
    true = np.array([voltages[plain_label(name)] for name in epochs.ch_names])
    true, found = true[:, on[1] - 1000 : on[1] + 1001], epochs.get_data()[1]
    assert len(true) == n_electrodes
    assert error(found - found.mean(axis=0), true - true.mean(axis=0)) < 1e-6


@pytest.mark.parametrize("link", ["none", "bad", "flat", "average reference"])
@pytest.mark.filterwarnings("ignore:Flat channels")
def test_references_that_nothing_joins_are_named(link):
    raw = derived(EARS if link == "none" else [*EARS, "A2-A1"])[0]
    if link == "flat":
        raw["A2-A1", :] = 0.0
    if link == "average reference":
        raw.set_eeg_reference()
    with pytest.warns(RuntimeWarning, match=r"2 references: A1 \(Fp1-A1.*A2 \(Fp2-A2"):
        trials = read_trials(raw, bads="A2-A1" if link == "bad" else ())
    (fault,) = [one for one in trials.summary.faults if one.kind == "two references"]
    assert fault.channels == EARS[len(LEFT) :]


def test_bipolar_chains_are_refused_in_a_file_and_named_in_data():
    raw = derived(BANANA)[0]
    with pytest.raises(ValueError, match="bipolar.*common reference"):
        read_trials(raw)
    assert "references" in two_references(Unprocessed(open_dataset(raw))).message


@pytest.mark.parametrize("pattern", ["{}", "EEG {}-REF", "{}-A1", "{}-FCz", "{}_avg"])
def test_one_reference_is_no_fault(pattern):
    raw = noise([*map(pattern.format, LEFT + RIGHT), "A2"])
    assert set_positions(raw) == []
    assert two_references(Unprocessed(open_dataset(raw))) is None


def plugs(size):
    return [f"{'ABCDEFGH'[pin // 32]}{pin % 32 + 1}" for pin in range(size)]


@pytest.mark.parametrize("size", [16, 32, 64, 128])
@pytest.mark.parametrize("prefix", ["", "1-"])
def test_plugs_get_the_places_of_their_cap(size, prefix):
    labels = [prefix + one for one in plugs(size)]
    raw = noise([*labels[:3:-1], *labels[:3], "EXG1"])
    assert set_positions(raw, f"biosemi{size}") == ["EXG1"]
    expected = dict(zip(labels, cap(f"biosemi{size}").values()))
    found = places_of(opened(raw).info)
    assert all(np.allclose(found[name], expected[name]) for name in raw.ch_names[:-1])


@pytest.mark.parametrize("montage", [None, "standard_1005", "biosemi32", "biosemi128"])
def test_plugs_take_no_places_of_another_cap(montage):
    with pytest.raises(ValueError, match="A1 to B32 are BioSemi's plugs.*biosemi64"):
        opened(noise(plugs(64)), montage=montage)


def test_inputs_from_a1_on_are_no_ear_lobes():
    assert set_positions(noise([*LEFT, *RIGHT, *plugs(8)])) == plugs(8)


def test_a_plug_is_the_reference_by_its_electrodes_name():
    raw = noise(plugs(32)).set_eeg_reference(["A32"])
    assert opened(raw.copy(), montage="biosemi32", reference="Cz").reference == "A32"
    loaded = opened(raw.drop_channels("A32"), montage="biosemi32", reference="A32").load().epochs
    assert np.allclose(places_of(loaded.info)["A32"], cap("biosemi32")["Cz"])


@pytest.mark.parametrize("vertex", ["VREF", "Vertex Reference", "E129", "REF", "Cz"])
@pytest.mark.parametrize("montage", ["GSN-HydroCel-128", "GSN-HydroCel-129", None])
def test_a_nets_vertex_by_any_name(vertex, montage):
    net = cap("GSN-HydroCel-129")
    raw = noise([*list(net)[:-1], vertex]).set_eeg_reference([vertex])
    if montage is None:
        own = mne.channels.make_dig_montage(dict(list(net.items())[:-1]), coord_frame="head")
        raw.set_montage(own, on_missing="ignore")
    restored = opened(raw.copy().drop_channels(vertex), montage=montage, reference=vertex)
    for recording in (opened(raw.copy(), montage=montage), restored):
        assert recording.reference == vertex
        found = places_of(recording.load().epochs.info)[vertex]
        assert np.linalg.norm(found - net["Cz"]) < 1e-3
    assert opened(raw, montage=montage, reference="Cz").reference == vertex


def test_a_net_takes_no_places_of_another_size():
    with pytest.raises(ValueError, match="net of 64 electrodes.*GSN-HydroCel-65_1.0"):
        opened(noise([f"E{number}" for number in range(1, 66)]), montage="GSN-HydroCel-129")


def test_ref_is_no_vertex_in_another_cap_numbered_from_e1():
    places = {f"E{number}": at for number, at in enumerate(cap("biosemi64").values(), start=1)}
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    assert set_positions(noise([*places, "REF"]), montage) == ["REF"]


def test_names_in_ascii_stay_distinct():
    names = ["Fléchisseur", "Größe", "\u04213", "α", "é", "e", "Cz"]
    expected = ["Flechisseur", "Grosse", "C3", "u03B1", "u00E9"]
    assert list(ascii_names(names).values()) == expected


@pytest.mark.usefixtures("no_assessment")
def test_names_and_dates_that_fif_lacks_are_saved_and_exported(tmp_path):
    raw = laboratory(4, 1000.0)[0].set_montage(None).set_meas_date(datetime(2085, 1, 1, tzinfo=UTC))
    raw.rename_channels({"Fp1": "Fléchisseur", "Fp2": "Flechisseur", "C3": "\u04213", "O1": "眼"})
    raw.export(tmp_path / "a.vhdr", verbose="error")
    options = ["--emg", "Fléchisseur", "--eog", "眼", "--roi", "\u04213", "--no-report"]
    assert run("clean", tmp_path / "a.vhdr", "--out", tmp_path, "--export", "eeglab", *options) == 0
    emg = mne.read_epochs(tmp_path / "a_emg-epo.fif")
    recorded = cut(raw, emg.events[:, 0], -1, 1).get_data("Fléchisseur")
    assert error(emg.get_data(), recorded) < 1e-5
    assert "C3" in mne.read_evokeds(tmp_path / "a_clean-ave.fif")[0].pick("eeg").ch_names


def test_what_cannot_be_written_is_known_from_the_header():
    with pytest.raises(ValueError, match="could not be saved as FIF"):
        check_storable(mne.create_info(["é"], 500.0, "eeg"), ["TMS"], ())
    with pytest.raises(ValueError, match="writes EEG, and this recording has none"):
        check_storable(mne.create_info(["a"], 500.0, "mag"), ["TMS"], ["eeglab"])
