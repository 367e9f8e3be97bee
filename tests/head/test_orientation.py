"""Positions in other coordinate systems, and rows that are no electrodes."""

import mne
import numpy as np
import pytest
from helpers import laboratory
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from mne_sound import read_positions, set_positions
from mne_sound.head.matlab import read_channel_list
from mne_sound.recordings import read_trials
from mne_sound.simulation import make_info

TURNS = {
    "same": np.eye(3),
    "x to the nose": np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]),
    "mirrored": np.diag([-1, 1, 1]),
    "y up": np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]]),
}


def places_of(info):
    return {one["ch_name"]: one["loc"][:3].copy() for one in info["chs"]}


def write(path, places, more=(), encoding="utf-8"):
    rows = [f"{name}\t{x:.6f}\t{y:.6f}\t{z:.6f}" for name, (x, y, z) in places.items()]
    heading = ["name\tx\ty\tz"] if path.suffix == ".tsv" else []
    path.write_text("\n".join([*heading, *rows, *more]), encoding=encoding)
    return path


@pytest.mark.parametrize("turn", TURNS)
@pytest.mark.parametrize("unit", [1.0, 1e3])
@pytest.mark.parametrize("holder", ["table", "recording"])
def test_other_axes_and_units_are_undone_exactly(turn, unit, holder, tmp_path):
    raw = laboratory(4, 1000.0)[0]
    true = places_of(raw.info)
    given = {name: unit * place @ TURNS[turn] for name, place in true.items()}
    montage = write(tmp_path / "cap.tsv", given) if holder == "table" else None
    for channel in raw.info["chs"]:
        channel["loc"][:3] = np.nan if montage else given[channel["ch_name"]]
    trials = read_trials(raw, montage=montage)
    assert_allclose(list(places_of(trials.epochs.info).values()), list(true.values()), atol=1e-6)
    assert ("oriented by their names" in str(trials.account)) == (turn != "same")


@pytest.mark.parametrize("cap", ["colin27_1020", "biosemi128", "GSN-HydroCel-128"])
@pytest.mark.parametrize("suffix", [".tsv", ".sfp"])
def test_a_digitisers_own_frame_is_turned_upright(cap, suffix, tmp_path):
    true = mne.channels.transform_to_head(mne.channels.make_standard_montage(cap)).get_positions()[
        "ch_pos"
    ]
    turn = Rotation.from_euler("xyz", [45, 10, 130], degrees=True)
    given = {name: turn.apply(place) for name, place in true.items()}
    found = read_positions(write(tmp_path / f"cap{suffix}", given)).get_positions()["ch_pos"]
    ours, theirs = (np.array(list(one.values())) for one in (found, true))
    ours, theirs = (one / np.linalg.norm(one, axis=1, keepdims=True) for one in (ours, theirs))
    assert np.degrees(np.arccos((ours * theirs).sum(axis=1).clip(-1, 1))).max() < 3


def test_built_in_montages_are_left_as_they_are():
    for cap in mne.channels.get_builtin_montages():
        montage = mne.channels.make_standard_montage(cap)
        info = mne.create_info(montage.ch_names, 100.0, "eeg")
        ours = mne.EvokedArray(np.zeros((info["nchan"], 1)), info)
        theirs = ours.copy().set_montage(montage)
        set_positions(ours, cap)
        assert_allclose(
            *(list(places_of(one.info).values()) for one in (ours, theirs)), err_msg=cap
        )


def test_positions_that_names_cannot_orient_are_refused(tmp_path):
    true = places_of(make_info(32))
    shuffled = dict(zip(np.random.default_rng(0).permutation(list(true)), true.values()))
    with pytest.raises(ValueError, match="do not fit the channels' names"):
        read_positions(write(tmp_path / "a.tsv", shuffled))
    lying = {f"input {row}": place @ TURNS["y up"] for row, place in enumerate(true.values())}
    with pytest.raises(ValueError, match="z does not point up"):
        read_positions(write(tmp_path / "a.tsv", lying))


@pytest.mark.parametrize(
    "row", ["Oz\tn/a\tn/a\tn/a", "Oz\tn/a", "Oz\tNaN\tNaN\tNaN", "Oz\t\t\t", "Oz\t0\t0\t0"]
)
def test_a_row_with_no_values_is_a_channel_without_a_position(row, tmp_path):
    true = places_of(make_info(19))
    found = read_positions(write(tmp_path / "a.tsv", true, [row])).get_positions()["ch_pos"]
    assert list(found) == list(true)
    assert_allclose(list(found.values()), list(true.values()), atol=1e-6)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Oz\t0\t-0.9\t0.03", "position of Oz is not on the head"),
        ("Oz\t0\t-90\t30", "position of Oz is not on the head"),
        ("Oz\t0\t-0.22\t0.03", "position of Oz is not on the head"),
        ("Total\t0.01\t0.02\t0.09", "Line 21.*sums up"),
        (None, "Line 21.*sums up"),
    ],
)
def test_an_outlier_or_a_total_is_named(row, message, tmp_path):
    true = places_of(make_info(19))
    row = row or "all\t" + "\t".join(map(str, sum(true.values())))
    with pytest.raises(ValueError, match=message):
        read_positions(write(tmp_path / "a.tsv", true, [row]))


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "mac-roman"])
def test_a_legacy_code_page_is_read_where_the_names_are_ascii(encoding, tmp_path):
    true = places_of(make_info(19))
    path = write(tmp_path / "a.tsv", true, ["# gemessen von Müller"], encoding)
    assert read_positions(path).ch_names == list(true)
    path.write_text("# zu hohe Impedanz, über 5\nchannel\nC3\nFp1\n", encoding=encoding)
    assert read_channel_list(path) == ["C3", "Fp1"]
    path.write_text("C3\nÖz\n", encoding=encoding)
    with pytest.raises(ValueError, match="Line 2.*UTF-8"):
        read_channel_list(path)


def test_two_swapped_rows_are_named(tmp_path):
    places = places_of(make_info(32))
    places["C3"], places["O2"] = places["O2"], places["C3"]
    with pytest.warns(RuntimeWarning, match="C3, O2 lie far from their usual places"):
        read_positions(write(tmp_path / "a.tsv", places))
