"""How a fault reaches the user: in the summary, as a warning, or as a finding."""

import pickle

import numpy as np
import pytest
from helpers import cleaned, laboratory, run, simulated, with_data

from mne_sound import assess
from mne_sound.pipelines import make_tms_pipeline
from mne_sound.quality.checks import CHECKS
from mne_sound.recordings import RecordingSummary, describe_recording, read_trials

pytestmark = pytest.mark.usefixtures("no_drawings", "rough_fits")


@pytest.fixture
def faulty():
    """Return two conditions with a bridge, which stays, and a dead electrode, which is mended."""
    epochs = simulated(24, tmin=-0.5, tmax=0.5)[0]
    epochs.events[::2, 2], epochs.event_id = 2, {"A": 1, "B": 2}
    data, row = epochs.get_data(copy=False), epochs.ch_names.index
    data[:, row("O1")], data[16:, row("Cz")] = data[:, row("P7")], 0.0
    return epochs


def test_info_lists_every_check_once(tmp_path, capsys):
    laboratory()[0].save(tmp_path / "a_raw.fif")
    assert run("info", tmp_path / "a_raw.fif") == 0
    lines = capsys.readouterr().out.splitlines()
    told = "".join(line for line in lines if line.startswith(("Checks passed", "Not checked")))
    assert [told.count(check.__name__.replace("_", " ")) for check in CHECKS] == [1] * len(CHECKS)


def test_read_trials_warns_and_describe_recording_lists(faulty):
    kinds = ["bridged electrodes", "dead electrodes"]
    assert [one.kind for one in describe_recording(faulty).faults] == kinds
    with pytest.warns(RuntimeWarning, match="bridged|flat in some") as caught:
        read_trials(faulty)
    assert len(caught) == 2


@pytest.mark.parametrize("options", [(), ("--no-report",)])
def test_the_command_tells_each_fault_once(options, faulty, tmp_path, capsys):
    record = cleaned(faulty, tmp_path, *options)[1]
    said = "".join(capsys.readouterr())
    assert said.count("as if bridged") == said.count("Corrected: dead electrodes") == 1
    assert [one["is_corrected"] for one in record["account"]["faults"]] == [False, True]
    assert any("bridged" in text for text in record["warnings"]) == bool(options)


def test_an_assessment_finds_what_no_step_has_corrected(faulty):
    recipe = make_tms_pipeline()
    kinds = [one.kind for one in assess(recipe, faulty, n_probes=0).findings]
    assert (kinds.count("bridged electrodes"), kinds.count("dead electrodes")) == (1, 0)
    recipe.set_params(dead_channels="passthrough")
    assert "dead electrodes" in [one.kind for one in assess(recipe, faulty, n_probes=0).findings]


def test_no_time_is_reliable_with_wrong_labels():
    epochs = simulated(24, tmin=-0.5, tmax=0.5)[0]
    swapped = with_data(epochs, np.roll(epochs.get_data(), 16, axis=1))
    assert assess(make_tms_pipeline(), swapped, n_probes=1).reliable_from is None


@pytest.mark.parametrize(("pulse_window", "is_found"), [(None, True), ((-0.002, 0.012), False)])
def test_clipping_that_is_interpolated_over_is_no_finding(pulse_window, is_found):
    epochs = simulated(24, tmin=-0.5, tmax=0.5)[0]
    epochs.get_data(copy=False)[:, :3, 500:510] = 0.1
    found = assess(make_tms_pipeline(pulse_window=pulse_window), epochs, n_probes=0).findings
    assert ("clipping" in [one.kind for one in found]) == is_found


def test_a_summary_from_before_the_checks_opens():
    summary = RecordingSummary(content="a recording")
    del summary.faults, summary.passed, summary.not_checked
    assert pickle.loads(pickle.dumps(summary)).lines() == ["Content: a recording"]
