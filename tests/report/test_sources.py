"""The sources of the peaks in a report, and the curve for SOUND's ``reg``."""

import mne
import numpy as np
import pytest
from helpers import centred, error, simulated

from mne_sound import SOUND, SSPSIR, add_to_report, assess, compute_regularization_curve
from mne_sound.report.sources import sources_at


@pytest.mark.parametrize("kind", ["volume", "fixed"])
def test_a_lone_source_under_the_filter_is_found_where_it_is(kind, forward, surface_forward):
    if kind == "fixed":
        forward = mne.convert_forward_solution(surface_forward, force_fixed=True)
    cleaner = SSPSIR(forward, n_components=4, window=(-0.01, 0.05)).fit(simulated()[0])
    gain = centred(forward["sol"]["data"]).reshape(32, forward["nsource"], -1)[..., -1]
    lost = np.linalg.norm(cleaner.get_operator() @ gain - gain, axis=0) / np.linalg.norm(
        gain, axis=0
    )
    source = lost.argmax()
    evoked = mne.EvokedArray(np.outer(1e-8 * gain[:, source], np.ones(100)), cleaner.info_)
    found = sources_at(cleaner.transform(evoked), cleaner, forward, 0.03).argmax()
    # Free orientations are pooled after sLORETA's scaling, which may move a peak by one point.
    assert np.linalg.norm(np.subtract(*forward["source_rr"][[found, source]])) <= 0.023 * (
        kind != "fixed"
    )


@pytest.mark.usefixtures("own_pictures_only")
def test_only_a_report_with_a_forward_has_sources(forward, tmp_path):
    epochs = simulated(12, artifacts=("muscle",), ongoing=1e-6)[0]
    mne.write_forward_solution(tmp_path / "a-fwd.fif", forward)
    cleaners = {True: SSPSIR(tmp_path / "a-fwd.fif"), False: SSPSIR()}
    for has_forward, cleaner in cleaners.items():
        report = mne.Report()
        add_to_report(report, cleaner.fit(epochs), epochs, title="Cleaning")
        assert ("sLORETA" in "".join(report.html)) == has_forward
    assessment = assess(SSPSIR(), epochs, forward=forward, n_probes=0, progress=False)
    add_to_report(report, assessment, title="TEP")
    assert "sLORETA" in "".join(report.html)


def test_the_curve_shows_the_gain_and_the_cost_of_reg():
    epochs, truth = simulated(20, artifacts=("channel_noise",), ongoing=1e-6)
    curve = compute_regularization_curve(SOUND(), epochs, [3.0, 0.001, 0.1])
    assert (curve.snr > curve.snr_before).all()
    # What SOUND does to the true response is the overcorrection itself.
    true = truth.average()
    losses = [
        error(SOUND(reg=reg).fit(epochs).transform(true).data, centred(true.data))
        for reg in curve.regs
    ]
    for values in (losses, curve.correlation, curve.relative_error):
        assert (np.diff(values) > 0).all()
    with pytest.raises(ValueError, match="before the low-pass"):
        compute_regularization_curve(SOUND(), epochs.filter(None, 45, method="iir"))
    with pytest.raises(ValueError, match="no reg to choose"):
        compute_regularization_curve(SOUND(prior="learned"), epochs)
