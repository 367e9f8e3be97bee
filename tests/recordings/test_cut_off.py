"""Files that lack their end, and formats whose reader is not installed."""

import gzip
import struct
import sys

import edfio
import hdf5storage
import mne
import numpy as np
import pytest
from helpers import cut, laboratory, run, small_recording, write_bids
from scipy.io import savemat

from mne_sound.recordings.parts import files_of
from mne_sound.recordings.readers import read_recording


def shorten(path, share):
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])


def saved_as(path, **options):
    raw, on, _ = laboratory(6, 1000.0)
    if "-ave" in path.name:
        mne.write_evokeds(path, [cut(raw, at).average() for at in (on[:3], on[3:])])
    else:
        (cut(raw, on) if "-epo" in path.name else raw).save(path, **options)
    return path


@pytest.mark.parametrize("packed", ["", ".gz"])
@pytest.mark.parametrize("name", ["a_raw.fif", "a-epo.fif", "a-ave.fif"])
def test_a_fif_file_is_named_as_cut_off_wherever_it_ends(name, packed, tmp_path):
    path = saved_as(tmp_path / (name + packed))
    whole = path.read_bytes()
    read_recording(path)
    for length in (0, 2, 30, 70, 1000, *np.linspace(0.1, 0.99, 9) * len(whole)):
        path.write_bytes(whole[: int(length)])
        with pytest.raises(ValueError, match=f"{name}.*is cut off"):
            read_recording(path)


def test_averages_that_end_between_two_conditions_are_cut_off(tmp_path):
    path = saved_as(tmp_path / "a-ave.fif")
    whole = path.read_bytes()
    start_of_an_average = struct.pack(">5i", 104, 3, 4, 0, 104)
    first_only = whole[: whole.rindex(start_of_an_average)]
    for name, content in {
        "short-ave.fif": first_only,
        "zeros-ave.fif": first_only.ljust(len(whole), b"\0"),
        "packed-ave.fif.gz": gzip.compress(first_only),
    }.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(ValueError, match="is cut off"):
            read_recording(tmp_path / name)


@pytest.mark.filterwarnings("ignore:Reading a-ave.fif. Invalid tag")
def test_a_fif_file_without_its_closing_tag_has_lost_nothing(tmp_path):
    path = saved_as(tmp_path / "a-ave.fif")
    path.write_bytes(path.read_bytes()[:-16])
    assert len(read_recording(path)) == 2


@pytest.mark.parametrize(("name", "size"), [("a_raw.fif", "1.4MB"), ("a-epo.fif", "1.2MB")])
def test_a_part_that_is_cut_off_or_missing_is_named(name, size, tmp_path):
    path = saved_as(tmp_path / name, split_size=size)
    second, third = (tmp_path / f"{path.stem}-{number}.fif" for number in (1, 2))
    assert set(files_of(path)) == set(tmp_path.iterdir()) >= {path, second, third}
    shorten(third, 0.5)
    with pytest.raises(ValueError, match=f"is cut off .in its part {third.name}"):
        read_recording(path)
    second.unlink()
    with pytest.raises(ValueError, match=f"is cut off.* {second.name} is missing"):
        read_recording(path)


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.vhdr"])
@pytest.mark.parametrize("share", [0.5, 0.777])
def test_the_rest_of_a_recording_is_used_with_a_warning(name, share, tmp_path):
    path = tmp_path / name
    small_recording().export(path, verbose="error")
    whole = read_recording(path).get_data()
    shorten(path.with_suffix(".eeg") if name == "a.vhdr" else path, share)
    with pytest.warns(RuntimeWarning) as warned:
        rest = read_recording(path)
    assert f"is cut off: it contains {rest.duration:g} s" in str(warned[-1].message)
    np.testing.assert_array_equal(rest.get_data(), whole[:, : rest.n_times])


def test_an_edf_file_with_two_rates_is_whole(tmp_path):
    signals = [
        edfio.EdfSignal(np.sin(np.arange(3 * rate)), rate, label=f"{rate}") for rate in (7, 500)
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    assert read_recording(tmp_path / "a.edf").n_times == 1500


@pytest.mark.parametrize("length", [100, 1000, 5500])
def test_an_edf_file_without_a_whole_record_is_refused(length, tmp_path):
    small_recording().export(path := tmp_path / "a.edf", verbose="error")
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(ValueError, match="is cut off"):
        read_recording(path)


def test_channels_that_lie_one_after_the_other_are_not_read_from_a_part(tmp_path):
    small_recording().export(path := tmp_path / "a.vhdr", verbose="error")
    whole = read_recording(path).get_data()
    samples = np.fromfile(tmp_path / "a.eeg", "<f4").reshape(whole.shape[::-1]).T.ravel()
    layout = f"=VECTORIZED\nDataPoints={whole.shape[1]}"
    path.write_bytes(
        path.read_bytes().replace(
            b"\nDataOrientation=MULTIPLEXED", b"\nDataOrientation" + layout.encode()
        )
    )
    samples.tofile(tmp_path / "a.eeg")
    np.testing.assert_array_equal(read_recording(path).get_data(), whole)
    samples[: -10 * len(whole)].tofile(tmp_path / "a.eeg")
    with pytest.raises(ValueError, match="is cut off .a.eeg lacks its last channels"):
        read_recording(path)


@pytest.mark.parametrize("n_trials", [1, 4])
@pytest.mark.parametrize("form", ["7", "packed", "7.3", "fdt"])
def test_an_eeglab_set_is_named_as_cut_off(form, n_trials, tmp_path):
    data = np.random.default_rng(0).normal(size=(3, 500, n_trials)).squeeze()
    path = shortened = tmp_path / "a.set"
    labels = np.array([[("C3",), ("Cz",), ("C4",)]], [("labels", object)])
    content = {"nbchan": 3.0, "pnts": 500.0, "trials": float(n_trials), "srate": 1000.0}
    content |= {"xmin": 0.0, "xmax": 0.499, "chanlocs": labels, "data": data}
    if form == "7.3":
        hdf5storage.savemat(str(path), {"EEG": content}, False, "7.3", store_python_metadata=False)
    elif form == "fdt":
        data.T.astype("<f4").tofile(shortened := tmp_path / "a.fdt")
        savemat(path, content | {"data": "a.fdt"}, appendmat=False)
    else:
        savemat(path, content, appendmat=False, do_compression=form == "packed")
    size = shortened.stat().st_size
    shorten(shortened, 0.9)
    with pytest.raises(ValueError, match=f"is cut off .* should have {size} "):
        read_recording(path)


@pytest.mark.parametrize(
    "header",
    [
        b"RIFF" + struct.pack("<I", 9000) + b"CNT ",
        b"RF64" + struct.pack("<Q", 9000) + b"CNT ",
        b"Version 3.0".ljust(886, b"\0") + struct.pack("<i", 9000),
    ],
    ids=["ANT", "large ANT", "Neuroscan"],
)
def test_a_cnt_file_is_named_as_cut_off(header, tmp_path):
    (tmp_path / "a.cnt").write_bytes(header.ljust(5000, b"\0"))
    with pytest.raises(ValueError, match="is cut off .it has 5000 bytes"):
        read_recording(tmp_path / "a.cnt")


def test_any_recording_whose_last_sample_is_not_there_is_cut_off(tmp_path, monkeypatch):
    # The reader has believed the header, as if the file had been cut after it was opened.
    opened = mne.io.read_raw_fif(saved_as(tmp_path / "a_raw.fif"))
    shorten(tmp_path / "a_raw.fif", 0.5)
    monkeypatch.setattr(mne.io, "read_raw", lambda path: opened)
    (tmp_path / "a.gdf").write_bytes(b"GDF 2.20")
    with pytest.raises(ValueError, match="a.gdf: it is cut off"):
        read_recording(tmp_path / "a.gdf")


def test_a_recording_of_a_bids_dataset_is_named_as_cut_off(tmp_path, capsys):
    shorten(write_bids(small_recording(), tmp_path, "01").with_suffix(".eeg"), 0.8)
    assert run("info", tmp_path) == 0
    assert "_eeg.eeg is cut off" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("names", "package"),
    [
        (["a.cnt"], "antio"),
        (["a.CNT"], "antio"),
        (["a.cdt", "a.cdt.dpa"], "curryreader"),
        (["a.dat", "a.dap", "a.rs3"], "curryreader"),
        (["a.mff/"], "mffpy"),
        (["a.mefd/"], "pymef"),
        (["a.nedf"], "defusedxml"),
    ],
)
def test_a_reader_that_is_not_installed_is_named(names, package, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, package, None)
    for name in names:
        if name.endswith("/"):
            (tmp_path / name).mkdir()
        elif name.endswith((".dpa", ".dap")):
            (tmp_path / name).write_bytes(b"SampleFreqHz = 1000\nSampleTimeUsec = 1000\n")
        else:
            (tmp_path / name).write_bytes(b"RIFF\4\0\0\0CNT ")
    assert run("info", tmp_path / names[0]) == 1
    assert f'pip install "{package}' in capsys.readouterr().err
