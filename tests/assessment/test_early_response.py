"""The finding that the early response cannot be told from the artifacts."""

from dataclasses import replace
from functools import cache

import pytest
from helpers import simulated

from mne_sound import assess
from mne_sound.pipelines import make_tms_pipeline
from mne_sound.simulation import draw_subject, relative_error

EARLY = (0.015, 0.06)
SET_UP = {"site": "C3", "n_channels": 32, "n_trials": 30, "sfreq": 1000.0, "lowpass": 300.0}
NO_OTHERS = dict.fromkeys(("reflex_blinks", "slow_wave", "recharge", "polarization"), 0.0)
LARGE = {"muscle": 3e-3, "discharge": 4e-4, "response": 3e-6}
SMALL = {"muscle": 2e-5, "discharge": 1e-5, "response": 1.2e-5}


@cache
def assessed(seed, has_large_artifacts):
    """Return the assessment, and its true early error apart from noise."""
    sizes = LARGE if has_large_artifacts else SMALL
    subject = replace(draw_subject(seed), **SET_UP, **NO_OTHERS, **sizes, pulse_handling="recorded")
    epochs, truth = subject.simulate()
    assessment = assess(make_tms_pipeline(), epochs)
    other = make_tms_pipeline().fit_transform(subject.simulate(noise=-1)[0]).average()
    other.data = (other.data + assessment.evoked.data) / 2
    return assessment, relative_error(other, truth, window=EARLY)


def early_findings(assessment):
    return [one for one in assessment.findings if one.kind == "early response"]


@pytest.mark.parametrize("seed", range(2))
def test_a_failed_early_response_is_named_and_is_not_reliable(seed):
    assessment, error = assessed(seed, True)
    (finding,) = early_findings(assessment)
    assert error > 0.7
    assert EARLY[0] <= finding.window[0] + 1e-6 < finding.window[1] <= EARLY[1] + 1e-6
    assert "next recording" in finding.message
    assert assessment.reliable_from is None or assessment.reliable_from > finding.window[1]
    assert "cannot be told from residual artifacts" in assessment.describe()


def test_many_trials_do_not_hide_that_a_small_cap_has_failed():
    artifacts = {"pulse": 6e-3, "muscle": 6e-4, "discharge": 1.5e-4, "overshoot": 2e-4}
    epochs, truth = simulated(300, n_channels=19, artifacts=artifacts | {"channel_noise": 2e-7})
    assessment = assess(make_tms_pipeline(), epochs)
    true = truth[assessment.cleaned.selection].average().apply_baseline((-0.1, -0.01))
    assert relative_error(assessment.evoked, true, window=EARLY) > 0.7
    assert early_findings(assessment)


def test_a_good_early_response_is_seldom_named():
    assessments, errors = zip(*(assessed(seed, False) for seed in range(4)))
    assert max(errors) < 0.35
    # One in ten may be, so more than one of four would be a rare chance.
    assert sum(bool(early_findings(one)) for one in assessments) <= 1


def test_without_injected_responses_nothing_is_claimed():
    epochs = replace(draw_subject(0), **SET_UP, **LARGE).simulate()[0]
    assessment = assess(make_tms_pipeline(), epochs, n_probes=0)
    assert not early_findings(assessment)
    assert assessment.reliable_from is None
