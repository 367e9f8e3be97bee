"""The study table as text: writing it, reading it as spreadsheets leave it, and changing cells."""

import codecs
import os
from pathlib import Path

import pytest
from helpers import contents, read_table, run

from mne_sound.study import Settings
from mne_sound.study.inputs.jobs import plan_jobs
from mne_sound.study.inputs.members import plan_study
from mne_sound.study.inputs.patterns import cells_by_pattern, why_not_subjects
from mne_sound.study.inputs.table.editing import change_cells
from mne_sound.study.inputs.table.reading import read_rows

ROWS = [
    ["file", "subject", "session", "site", "bads", "drop", "exclude", "age"],
    ["data/01/pre_M1.vhdr", "01", "pre", "left M1", "P4 O1", "3 7-9", "", "31"],
    ["data/01/post_M1.vhdr", "01", "post", "left M1", "", "5", "", "31"],
    ["data/02/pre_M1.vhdr", "02", "pre", "left M1", "", "", "fell asleep", "45"],
    ["data/02/post_M1.vhdr", "02", "post", "left M1", "", "", "", "45"],
]
PATTERN = "{subject}/{session}_{site}.vhdr"


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    """Work among empty recordings, which is enough to plan with."""
    monkeypatch.chdir(tmp_path)
    for row in ROWS[1:]:
        Path(row[0]).parent.mkdir(parents=True, exist_ok=True)
        Path(row[0]).touch()


def text_of(rows=ROWS, separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


def written(content, name="study.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return Path(name)


def planned(table, **settings):
    return plan_study([table], Path("out").absolute(), Settings(**settings))


def meaning(table):
    return [
        (one.name, one.labels, one.site, one.settings.bads, one.settings.drop, one.row.exclude)
        for one in planned(table)
    ]


FORMS = {
    "plain": text_of(),
    "semicolons": text_of(separator=";", end="\r\n"),
    "tabs": text_of(separator="\t"),
    "spaces after commas": text_of(separator=", "),
    "byte-order mark": codecs.BOM_UTF8 + text_of().encode(),
    "UTF-16": codecs.BOM_UTF16_BE + text_of(separator="\t").encode("utf-16-be"),
    "code page": ("Étude;;;;;;;\n" + text_of(separator=";")).encode("cp1252"),
    "title and empty rows": "Pre and post,2026,,,,,,\n\n" + text_of(end="\n,,,,,,,\n"),
    "quotes": text_of([[f'"{cell}"' for cell in row] for row in ROWS]),
    "trailing separators": text_of(end=",\n"),
    "no last line end": text_of().rstrip(),
    "upper-case headings": text_of([[cell.upper() for cell in ROWS[0]], *ROWS[1:]]),
    "lost zeros": text_of().replace(",01,", ",1,").replace(",02,", ",2,"),
    "decimals": text_of().replace(",01,", ",1.0,").replace(",5,", ",5.0,"),
    "one other spelling": text_of().replace("02,post,left M1", "02,Post.,lM1"),
    "backslashes": text_of().replace("/", "\\"),
    "letter case of a file": text_of().replace("data/01/pre", "Data/01/PRE"),
    "commas in lists": text_of(separator=";").replace("P4 O1", "P4, O1").replace("3 7", "3,7"),
    "words for nothing": text_of().replace(",,5,,", ",none,5,no,").replace(",,,,", ",-,n/a,FALSE,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_what_a_spreadsheet_does_to_a_table_changes_nothing(form):
    assert meaning(written(FORMS[form])) == [
        ("01_pre_M1", {"sub": "01", "ses": "pre"}, "leftm1", ("P4", "O1"), (3, 7, 8, 9), ""),
        ("01_post_M1", {"sub": "01", "ses": "post"}, "leftm1", (), (5,), ""),
        ("02_pre_M1", {"sub": "02", "ses": "pre"}, "leftm1", (), (), "fell asleep"),
        ("02_post_M1", {"sub": "02", "ses": "post"}, "leftm1", (), (), ""),
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("P4 O1,3 7-9,,31", "P4,O1,,,", "Line 2 .* 9 cells, and the heading has 8"),
        ("fell asleep,45", "fell,asleep,", "Line 4 .* 9 cells, and the heading has 8"),
        ("3 7-9", "07-Sep", "Line 2 .* format the column as text"),
        ("3 7-9", "3.7", "Line 2 .* drop is '3.7'"),
        ("3 7-9", "9-7", "Line 2 .* drop is '9-7'"),
        (",01,post", ",,post", "Line 3 .* no subject"),
        ("data/02/post_M1.vhdr", "", "Line 5 .* names no file"),
        ("02/post_M1", "02/pre_M1", "Lines 4 and 5 .* each an event of its own"),
        ("fell asleep", '"fell\nasleep"', "Line 4 .* line break"),
        ("exclude,age", "keep_trials,age", "Line 4 .* keep_trials is 'fell asleep'"),
        ("exclude,age", "exclude,forward", "Line 2 .* forward .*31 does not exist"),
        ("file,", "path,", "no heading with file"),
    ],
)
def test_what_cannot_be_read_for_certain_names_the_row_and_the_cause(old, new, message):
    with pytest.raises(ValueError, match=message):
        planned(written(text_of().replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bads", "bad", "'bad' is carried .* If you mean bads"),
        ("exclude", "excluded", "If you mean exclude"),
        ("age", "tmin", "Give it as an option"),
    ],
)
def test_what_was_probably_meant_otherwise_gets_a_warning(old, new, message):
    with pytest.warns(RuntimeWarning, match=message):
        planned(written(text_of().replace(old, new)))


@pytest.mark.parametrize("form", FORMS)
def test_a_changed_cell_leaves_all_other_bytes_as_they_were(form):
    table = written(FORMS[form])
    before, typed = meaning(table), table.read_bytes()
    change_cells(table, [(read_rows(table)[1], {"drop": "5 6"})])
    assert meaning(table) == [before[0], (*before[1][:4], (5, 6), ""), *before[2:]]
    start = len(os.path.commonprefix([typed, table.read_bytes()]))
    end = len(os.path.commonprefix([typed[::-1], table.read_bytes()[::-1]]))
    # No more than the cell, of which the longest spelling is "5.0".
    assert start + end >= len(typed) - len("5.0")


@pytest.mark.parametrize("form", FORMS)
def test_a_column_is_added_where_a_decision_needs_one(form):
    table = written(FORMS[form])
    before = meaning(table)
    change_cells(table, [(read_rows(table)[3], {"keep_trials": "2", "note": 'a, b; "c"'})])
    assert meaning(table) == before
    rows = read_rows(table)
    assert [row.settings.get("keep_trials") for row in rows] == [None, None, None, [2]]
    assert (rows[3].note, list(rows[3].carried.values())) == ('a, b; "c"', ["45"])


def test_a_cell_follows_its_row_and_a_failed_write_changes_nothing(monkeypatch):
    table = written(text_of())
    row = read_rows(table)[0]
    written(text_of([ROWS[0], *ROWS[:0:-1]]))
    change_cells(table, [(row, {"bads": "Cz"})])
    assert table.read_text().splitlines()[-1].split(",")[4] == "Cz"
    before = contents(Path())
    monkeypatch.setattr(os, "replace", lambda *_: (_ for _ in ()).throw(OSError("full")))
    with pytest.raises(OSError, match="full"):
        change_cells(table, [(row, {"bads": "Pz"})])
    assert contents(Path()) == before


def test_init_writes_a_row_for_each_file_and_later_adds_only_new_ones():
    table = Path("tables/study.csv")
    assert run("init", "data/01/*.vhdr", "--pattern", PATTERN, "--table", table) == 0
    first = read_table(table)[0]
    assert [first[name] for name in ("file", "subject", "session", "site", "bads")] == [
        "../data/01/post_M1.vhdr",
        *("01", "post", "M1", ""),
    ]
    typed = written(table.read_text("utf-8-sig").replace(",", ";").replace("M1;;", "M1;P4;"), table)
    before = typed.read_text()
    assert run("init", "data/*/*.vhdr", "--pattern", PATTERN, "--table", table) == 0
    assert table.read_text().startswith(before)
    assert [(one.name, one.settings.bads) for one in planned(table)][1:] == [
        ("01_pre_M1", ("P4",)),
        ("02_post_M1", ()),
        ("02_pre_M1", ()),
    ]


def test_init_takes_the_labels_and_the_groups_of_a_bids_root():
    for name in ("sub-01_ses-a_task-m1_run-01", "sub-02_ses-a_task-m1_run-01"):
        folder = Path("bids", *name.split("_")[:2], "eeg")
        folder.mkdir(parents=True)
        (folder / f"{name}_eeg.edf").touch()
    written("{}", "bids/dataset_description.json")
    written("participant_id\tgroup\nsub-01\tpatient\nsub-02\tcontrol\n", "bids/participants.tsv")
    assert run("init", "bids", "--site", "left M1", "--table", "study.tsv") == 0
    first, second = planned("study.tsv")
    assert first.labels == {"sub": "01", "ses": "a", "task": "m1", "run": "01", "group": "patient"}
    assert (second.settings.site, second.place.bids) == ("left M1", True)
    assert second.place.folder == Path("out/sub-02/ses-a/eeg").absolute()


@pytest.mark.parametrize(
    ("pattern", "path", "expected"),
    [
        (
            PATTERN,
            "a/S01/pre_left_M1.vhdr",
            {"subject": "S01", "session": "pre", "site": "left_M1"},
        ),
        ("{Subject}/{subject}_*.EDF", "S_1/S_1_x.edf", {"subject": "S_1"}),
        ("vp{subject}\\{dose}mg.fif", "vp07/20mg.fif", {"subject": "07", "dose": "20"}),
        ("_{session}.set", "anything_pre.set", {"session": "pre"}),
    ],
)
def test_a_pattern_matches_the_end_of_a_path(pattern, path, expected):
    assert cells_by_pattern(pattern, [Path("/data", path)]) == [expected]


def test_a_pattern_that_fits_in_no_way_or_in_several_says_so():
    with pytest.raises(ValueError, match="pre.vhdr does not end as the pattern"):
        cells_by_pattern(PATTERN, [Path("/S01/pre.vhdr")])
    with pytest.raises(ValueError, match="is not valid"):
        cells_by_pattern("{subject/x.vhdr", [Path("/S01/x.vhdr")])
    with pytest.warns(RuntimeWarning, match="several ways"):
        cells_by_pattern("{subject}_{session}.vhdr", [Path("/AB_01_pre.vhdr")])


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        ("S01/pre_M1 S01/post_M1 S02/pre_M1 S02/post_M1", "{subject}/{session}_{site}"),
        ("pre/S01 pre/S02 post/S01", "{session}/{subject}"),
        ("anna_real anna_sham bo_real bo_sham", "{subject}_{condition}"),
        ("S01_0105 S01_0112 S02_0106", "{subject}_{session}"),
        ("S01_run1 S01_run2", "{subject}_{run}"),
        ("pre post", "{subject}/{session}"),
        ("S01.pre S01.post S02.pre", "{subject}.{session}"),
        ("AB_pre_0105 AB_post_0112 CD_pre_0106", "{subject}_{session}_{condition}"),
        ("HC_01_a HC_01_b PD_01_a PD_01_b", "{group}_{subject}_{session}"),
        ("HC_01 HC_02 PD_01 PD_02", None),
        ("2024-01-05 2024-01-06 2024-02-05", None),
        ("anna/tms bo/tms", None),
        ("S01_0105 S02_0106 S03_0106", None),
        ("patients/P1 patients/P2 controls/C1", None),
        ("anna bo_2 cy", None),
    ],
)
def test_files_that_are_not_one_subject_each_get_a_pattern_that_fits_them(names, pattern):
    paths = [Path("/data", f"{name}.vhdr") for name in names.split()]
    said = why_not_subjects(paths)
    assert said is None if pattern is None else f'--pattern "{pattern}.vhdr"' in said


def test_no_pattern_is_proposed_that_would_make_each_file_a_subject():
    said = why_not_subjects([Path(f"/{name}.vhdr") for name in ("S01pre", "S01post", "S02pre")])
    assert said.endswith("Say whose they are in a study table from mne-sound init.")


def test_groups_that_number_their_subjects_alike_share_no_filter():
    table = written("file,subject,group\ndata/01/pre_M1.vhdr,1,a\ndata/02/pre_M1.vhdr,1,b\n")
    assert len(plan_jobs(planned(table, together=True))) == 2


def test_notes_among_the_files_are_no_table_and_an_empty_file_becomes_one():
    files = [ROWS[1][0], written("The coil slipped.", "notes.txt")]
    assert len(plan_study(files, Path("out"), Settings())) == 2
    with pytest.raises(ValueError, match="cannot be mixed"):
        plan_study([*files, written(text_of())], Path("out"), Settings())
    assert run("init", "data/*/*.vhdr", "--pattern", PATTERN, "--table", written("")) == 0
    assert len(read_rows(Path("study.csv"))) == 4


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, ["a", "b", "c", "d", "e"]),
        ({"together": True}, ["ab", "c", "d", "e"]),
        ({"across_sessions": True}, ["abd", "c", "e"]),
    ],
)
def test_one_filter_is_for_a_subject_at_one_site(settings, expected):
    rows = ["a,1,pre,1,lM1", "b,1,pre,2,left M1", "c,1,pre,1,F3", "d,1,post,1,lM1", "e,2,pre,1,lM1"]
    table = written("\n".join(["file,subject,session,run,site", *rows]))
    jobs = plan_jobs(planned(table, **settings))
    assert ["".join(one.path.name for one in job.members) for job in jobs] == expected
