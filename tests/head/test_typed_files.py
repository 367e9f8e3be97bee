"""Files as people have them."""

import json

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_sound import read_positions, set_positions
from mne_sound.head.matlab import read_channel_list
from mne_sound.pipelines import Settings, read_settings

PLACES = {
    "Cz": (0, 0, 90),
    "T7": (-90, 0, 0),
    "T8": (90, 0, 0),
    "Fpz": (0, 90, 0),
    "Öz": (0, -89.5, 9.5),
}


@pytest.fixture(params=["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def write(request, tmp_path):
    """Return what writes lines as Windows does, with stray spaces, in some encoding."""

    def to_file(name, lines):
        (tmp_path / name).write_bytes(" \r\n".join([*lines, ""]).encode(request.param))
        return tmp_path / name

    return to_file


@pytest.mark.parametrize(
    ("name", "header", "row"),
    [
        ("café 1.csv", ["Name,X,Y,Z"], "{0}, {1}, {2}, {3}"),
        ("a.TSV", ["My cap", "", "z\tx\ty\tLabel\timpedance"], "{3}\t{1}\t{2}\t{0}\t5"),
        ("a.txt", [], " {0}  {1} {2} {3}"),
        ("commas.csv", ["label;x (mm);y (mm);z (mm)"], '"{0}";{1};{2};{3}'),
    ],
)
def test_tables_of_positions(name, header, row, write):
    rows = [row.format(label, *place) for label, place in PLACES.items()]
    found = read_positions(
        write(name, header + [one.replace(".", ",") if ";" in row else one for one in rows])
    ).get_positions()["ch_pos"]
    assert list(found) == list(PLACES)
    assert_allclose(list(found.values()), np.array(list(PLACES.values())) / 1000)


def test_formats_of_mne_get_the_same_care(write):
    montage = read_positions(
        write("cap.SFP", [f"{label} {x} {y} {z}" for label, (x, y, z) in PLACES.items()])
    )
    assert montage.ch_names == list(PLACES)


def test_channel_lists_and_settings(write):
    assert read_channel_list(write("bads.txt", ["# noisy", "C3", "", " 'EEG Fp1' ; Öz"])) == [
        "C3",
        "EEG Fp1",
        "Öz",
    ]
    lines = json.dumps(
        {"Pipeline": " Mutanen", "line-freq": 60, "event": "Reiz ä"}, indent=1, ensure_ascii=False
    ).splitlines()
    assert read_settings(write("ma config.json", lines)) == Settings(
        "mutanen", ["Reiz ä"], line_freq=60
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Cz,0,0,90\nÖz,0,-90,0\n".encode("cp1252"), "Line 2.*Save the file as UTF-8"),
        (b"Cz,0,0,90\nOz,0,minus 90,0\n", "Line 2.*minus 90"),
        (b"Cz,0,0,90\ncz,0,9,90\n", "Line 2.*not a new name"),
        (b"Cz,0,0,90\n", "four or more"),
        (b"name,x,y,z\nCz,,0,90\nOz,0,-90,0\n", "Line 2"),
        (b"Cz,,0,90\nOz,0,-90,0\n", "Line 1"),
        (b"name,x,y,z\nCz,0,0,90,5\n", "Line 2"),
    ],
)
def test_unclear_position_files_name_the_cause(content, message, tmp_path):
    (tmp_path / "cap.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_positions(tmp_path / "cap.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"tmim": -1}', "Unknown settings.*tmim"),
        ('{"tmin": "-0,5"}', "tmin='-0,5'"),
        ('{"format_version": 2}', "Upgrade"),
        ('{\n"tmin": -1,\n}', "not valid JSON.*line [23]"),
    ],
)
def test_unclear_settings_name_the_cause(content, message, tmp_path):
    (tmp_path / "a.json").write_text(content)
    with pytest.raises(ValueError, match=message):
        read_settings(tmp_path / "a.json")


def test_old_names_and_labels_get_their_positions():
    labels = {
        "T3": "T7",
        "t4": "T8",
        "EEG T5-REF": "P7",
        "T6-LE": "P8",
        "EEG Fp1-REF": "Fp1",
        "CZ ": "Cz",
        "Fc5.": "FC5",
        "O2-A1": "O2",
    }
    given, standard = (
        mne.EvokedArray(np.zeros((9, 1)), mne.create_info([*names, "F3-C3"], 100.0, "eeg"))
        for names in (labels, labels.values())
    )
    standard.set_montage("colin27_1005", on_missing="ignore")
    assert set_positions(given) == ["F3-C3"]
    assert_allclose(
        *([channel["loc"][:3] for channel in one.info["chs"]] for one in (given, standard))
    )


@pytest.mark.parametrize(
    "lines",
    [
        ["Subject 4", "", "Bad channels:", "C3, T7"],
        ["bads;C3;T7"],
        ["channel,bad", "C3,1", "Fz,0", "T7,TRUE"],
        ["name,status", "C3,Bad", "Fz,Good", "T7,bad"],
        ["sep=,", "remark,channel", "loose,C3", ",T7"],
        ["name\ttype\tstatus", "C3\tEEG\tbad", "Fz\tEEG\tgood", "T7\tEEG\tbad"],
    ],
)
def test_lists_of_channels_with_a_heading(lines, write):
    assert read_channel_list(write("bads.tsv", lines)) == ["C3", "T7"]
