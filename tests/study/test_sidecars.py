"""BIDS sidecars as people write them."""

import json
import shutil

import mne
import mne_bids
import numpy as np
import pytest
from helpers import laboratory, run, write_bids

from mne_sound.study.inputs.bids import read_bids_recording, rows_about

SIDES = ["left", "right"] * 4


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    raw = laboratory(8, 1000.0)[0].set_channel_types({"Fp1": "eog"})
    raw.set_annotations(mne.Annotations(raw.annotations.onset, 0.0, SIDES))
    raw.set_meas_date(1e9).info["bads"] = ["F4"]
    raw.info["subject_info"] = {"sex": 2, "hand": 2, "weight": 60.0}
    return write_bids(raw, tmp_path_factory.mktemp("bids"), "01"), raw


@pytest.fixture
def path(written, tmp_path):
    shutil.copytree(written[0].parents[2], tmp_path / "bids")
    return tmp_path / "bids" / "sub-01" / "eeg" / written[0].name


@pytest.fixture
def events(path, written):
    """Return a function that writes a row for each pulse from a pattern."""

    def write(heading, pattern):
        rows = [
            pattern.format(at=at, early=at - 0.1, ms=1e3 * at, side=side, code=11 + number % 2)
            for number, (at, side) in enumerate(zip(written[1].annotations.onset, SIDES))
        ]
        sidecar(path, "events.tsv").write_text("\n".join([heading, *rows]), encoding="utf-8")

    return write


def sidecar(path, ending):
    return next(path.parents[2].rglob(f"*{ending}"))


def edit(path, ending, change):
    file = sidecar(path, ending)
    file.write_text(change(file.read_text(encoding="utf-8-sig")), encoding="utf-8")


def typed_in_a_spreadsheet(text):
    heading, *rows = [line.split("\t") for line in text.splitlines()]
    heading = [name.replace("_", " ").title() for name in heading]
    lines = [";".join(f'"{cell} "' for cell in row) for row in [heading, *rows[::-1]]]
    return "\ufeff" + "\r\n".join(lines).replace(".", ",").replace("n/a", "")


def assert_same(found, expected):
    assert found.ch_names == expected.ch_names
    assert found.get_channel_types() == expected.get_channel_types()
    assert found.annotations.description.tolist() == expected.annotations.description.tolist()
    assert np.array_equal(found.annotations.onset, expected.annotations.onset)
    for key in ("bads", "line_freq", "meas_date", "subject_info"):
        assert found.info[key] == expected.info[key]
    places = [
        mne.pick_info(one.info, mne.pick_types(one.info, eeg=True)) for one in (found, expected)
    ]
    assert np.allclose(*([one["loc"][:3] for one in info["chs"]] for info in places), atol=1e-9)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:mne")
@pytest.mark.parametrize("system", ["CapTrak", "EEGLAB"])
def test_tidy_sidecars_give_what_mne_bids_reads(system, path):
    edit(path, "coordsystem.json", lambda text: text.replace("CapTrak", system))
    expected = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path), verbose="error")
    assert_same(read_bids_recording(path), expected)


@pytest.mark.parametrize("ending", ["events.tsv", "channels.tsv", "electrodes.tsv"])
def test_a_table_from_a_spreadsheet_gives_the_same(ending, path, written):
    edit(path, ending, typed_in_a_spreadsheet)
    assert_same(read_bids_recording(path), read_bids_recording(written[0]))


def test_names_types_and_status_in_any_spelling(path, written):
    edit(path, "channels.tsv", lambda text: text.swapcase().replace("\tBAD\t", "\tBad.\t"))
    edit(path, "_eeg.json", lambda text: "\ufeff" + json.dumps({"powerlineFrequency": "50 Hz"}))
    assert_same(read_bids_recording(path), read_bids_recording(written[0]))


@pytest.mark.parametrize(
    ("heading", "pattern", "options", "names"),
    [
        ("trial_type\tvalue", "{at}\tTMS\t1\n{early}\tn/a\t{code}.0", [], ["11", "12"]),
        ("trial_type\tCondition", "{at}\tTMS\t{side}", [], SIDES),
        ("condition", "{at}\t{side}", SIDES, SIDES),
        ("trial_type\tsite", "{at}\tTMS\t{side}", SIDES, SIDES),
        ("trial_type\tMSO", "{at}\tTMS\t{code}", ["11", "12"], ["MSO/11", "MSO/12"]),
    ],
)
def test_conditions_in_another_column(heading, pattern, options, names, events, path, capsys):
    events(f"onset\t{heading}", pattern)
    assert run("info", path.parents[2], *(f"--event={name}" for name in options)) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("Condition")]
    assert lines == [f"Condition: '{name}': 4 trials" for name in names[:2]]
    notes = read_bids_recording(path, options).annotations
    assert [name for name in notes.description if name in names] == names[:2] * 4


@pytest.mark.parametrize("column", ["site", "block", "comment"])
def test_a_column_that_may_hold_conditions_is_named(column, events, path):
    events(f"onset\ttrial_type\t{column}\ttrial", "{at}\tTMS\t{side}\t{code}")
    with pytest.warns(RuntimeWarning, match=rf"Line 2 of .*'{column}'.*'left' \(4\).*--event"):
        notes = read_bids_recording(path).annotations
    assert [one[column] for one in notes.extras] == SIDES


def test_a_condition_in_the_first_row_alone_is_pointed_out(events, path):
    events("onset\ttrial_type\tCondition", "{at}\tTMS\tn/a")
    edit(path, "events.tsv", lambda text: text.replace("n/a", "pre", 1))
    with pytest.warns(RuntimeWarning, match="Line 3 of .*'Condition' is empty, as in 7 rows"):
        read_bids_recording(path)


def test_one_condition_in_two_spellings(path):
    edit(path, "events.tsv", lambda text: text.replace("right", "Right", 1))
    with pytest.warns(RuntimeWarning, match="Line 3 .*'Right' is read as 'right'"):
        assert read_bids_recording(path).annotations.description.tolist() == SIDES


def test_onsets_in_milliseconds_are_refused(events, path):
    events("onset\ttrial_type", "{ms}\tTMS")
    with pytest.raises(ValueError, match="Line 2 of .*events.tsv.*outside.*in seconds"):
        read_bids_recording(path)


@pytest.mark.parametrize(
    ("ending", "old", "new", "message"),
    [
        ("channels.tsv", "\tbad\t", "\tnoisy\t", "'noisy'. Write good, bad"),
        ("channels.tsv", "\nF4\t", "\nF44\t", "no channel 'F44'.*no row names F4"),
        ("events.tsv", "\t0.0\t", "\tshort\t", "'short'. Write a plain number"),
        ("_eeg.json", '"TaskName"', "'TaskName'", "no valid JSON.*double quotes"),
        ("coordsystem.json", '"m"', "m", "no valid JSON"),
    ],
)
def test_errors_name_the_file_the_line_and_the_fix(ending, old, new, message, path):
    text = sidecar(path, ending).read_text(encoding="utf-8")
    line = text[: text.index(old) + 1].count("\n") + 1
    edit(path, ending, lambda text: text.replace(old, new, 1))
    with pytest.raises(ValueError, match=f"Line {line} of .*{ending}: .*{message}"):
        read_bids_recording(path)


@pytest.mark.parametrize(
    ("ending", "old", "new", "message"),
    [
        ("channels.tsv", "\tEEG\t", "\tEGG\t", "'EGG' is not known"),
        ("channels.tsv", "\tstatus\t", "\tquality\t", "'bad' under 'quality'"),
        ("events.tsv", "left\t1", "n/a\tn/a", "no trial_type"),
        ("participants.tsv", "participant_id", "who", "The table is not used"),
    ],
)
def test_what_is_left_unread_is_named(ending, old, new, message, path):
    edit(path, ending, lambda text: text.replace(old, new, 1))
    with pytest.warns(RuntimeWarning, match=rf"Line \d+ of .*{ending}: .*{message}"):
        read_bids_recording(path)


def test_a_table_under_another_name_is_pointed_out(path):
    table = sidecar(path, "events.tsv")
    table.rename(table.with_suffix(".csv"))
    with pytest.warns(RuntimeWarning, match=f"events.csv is not read.*{table.name}"):
        read_bids_recording(path)


def test_a_subjects_row_is_found_in_a_spreadsheet(path, written):
    edit(path, "participants.tsv", lambda text: text.title().replace("\t", ";"))
    assert rows_about(path) == rows_about(written[0])
    assert '"sex": "F"' in rows_about(path)["participants.tsv, row sub-01"]


def test_joins_outlive_the_table_and_times_count_from_the_first_sample(tmp_path):
    raw = laboratory(4, 1000.0)[0].crop(1.0).set_annotations(mne.Annotations(3, 0, "boundary"))
    path = tmp_path / "sub-01" / "eeg" / "sub-01_task-a_eeg.fif"
    path.parent.mkdir(parents=True)
    raw.save(path)
    path.with_name("sub-01_task-a_events.tsv").write_text("onset\ttrial_type\n2\tTMS")
    notes = read_bids_recording(path).annotations
    assert dict(zip(notes.description, notes.onset - raw.first_time)) == {"TMS": 2, "boundary": 3}


@pytest.mark.parametrize("typed", ["left.", "\uff4c\uff45\uff46\uff54"])
def test_a_full_stop_or_wide_letters_make_no_new_condition(typed, path, written):
    edit(path, "events.tsv", lambda text: text.replace("left", typed, 1))
    with pytest.warns(RuntimeWarning, match="is read as 'left'"):
        assert_same(read_bids_recording(path), read_bids_recording(written[0]))


def test_an_empty_table_of_events_leaves_the_recordings_markers(path):
    edit(path, "events.tsv", lambda text: text.splitlines()[0])
    with pytest.warns(RuntimeWarning, match="events.tsv has no events"):
        assert len(read_bids_recording(path).annotations) == 8
