"""SOUND in all its forms, against slow literal versions and known truths."""

import numpy as np
import pytest
from helpers import WINDOW, as_raw, centred, error, simulated, with_data
from numpy.testing import assert_allclose

from mne_sound import SOUND, SSPSOUND, TimeAdaptiveSOUND
from mne_sound.simulation import relative_error


def literal_sound(data, gain, reg, artifacts):
    """Predict each channel from the others, with its own projection, until settled.

    The first channel is the reference.
    """
    refer = np.eye(len(data))[1:] - np.eye(len(data))[0]
    data, brain, artifacts = refer @ data, refer @ gain, refer @ artifacts

    def sources(rows):
        weight = reg * np.mean((brain**2).sum(axis=1) / variances)
        project = np.eye(len(rows)) - artifacts[rows] @ np.linalg.pinv(artifacts[rows])
        model = (
            project @ (brain[rows] @ brain[rows].T + weight * np.diag(variances[rows])) @ project
        )
        weights = np.linalg.pinv(model, 1e-12, hermitian=True) @ project @ data[rows]
        return brain[rows].T @ weights, weight * variances[rows, None] * weights

    variances, everything = data.var(axis=1), np.arange(len(data))
    for _ in range(25):
        for channel in everything:
            rows = np.delete(everything, channel)
            currents, noise = sources(rows)
            amplitudes = np.linalg.pinv(artifacts[rows]) @ (
                data[rows] - brain[rows] @ currents - noise
            )
            variances[channel] = np.mean(
                (data[channel] - brain[channel] @ currents - artifacts[channel] @ amplitudes) ** 2
            )
    return centred(gain @ sources(everything)[0]), np.sqrt(variances)


@pytest.mark.parametrize("n_artifacts", [0, 2])
def test_the_closed_form_equals_the_channel_by_channel_iteration(n_artifacts, forward):
    evoked, gain = (
        simulated()[0].average().pick(range(16)),
        forward["sol"]["data"][:16].astype(float),
    )
    settings = {"reference": "Cz", "tol": 1e-10}
    cleaner = (
        SSPSOUND(gain, n_components=2, window=WINDOW, **settings)
        if n_artifacts
        else SOUND(gain, **settings)
    )
    cleaned = cleaner.fit_transform(evoked)
    expected, levels = literal_sound(
        evoked.data, gain, 0.1, getattr(cleaner, "topographies_", np.zeros((16, 0)))
    )
    assert error(cleaned.data, expected) < 1e-5
    assert error(cleaner.noise_levels_[1:], levels) < 1e-5


@pytest.mark.parametrize("parameters", [{"fit_on": "trials"}, {"prior": "learned"}])
def test_noise_levels_are_those_that_were_added(parameters):
    brain, levels = simulated(artifacts=())[0], np.full(32, 1e-6)
    levels[[5, 20]] = 2e-5, 5e-5
    noisy = with_data(
        brain,
        brain.get_data() + levels[:, None] * np.random.default_rng(0).normal(size=(16, 32, 501)),
    )
    assert_allclose(SOUND(**parameters).fit(noisy).noise_levels_[[5, 20]], [2e-5, 5e-5], rtol=0.1)


@pytest.mark.parametrize("kind", ["epochs", "evoked", "raw", "forward"])
def test_the_learned_prior_beats_the_published_one(kind, forward):
    noisy, truth = simulated(artifacts=("channel_noise",))
    convert = {"evoked": lambda one: one.average(), "raw": as_raw}.get(kind, lambda one: one)
    learned, published = (
        relative_error(
            SOUND(forward if kind == "forward" else None, prior=prior).fit_transform(
                convert(noisy)
            ),
            convert(truth),
        )
        for prior in ("learned", "uniform")
    )
    assert learned < 0.8 * published


def test_the_learned_prior_leaves_a_quiet_recording_alone():
    brain, truth = simulated(30, n_channels=64, artifacts=())
    quiet = with_data(
        brain, brain.get_data() + np.random.default_rng(0).normal(0, 3e-7, (30, 64, 501))
    )
    assert relative_error(
        SOUND(prior="learned").fit_transform(quiet), truth
    ) < 1.1 * relative_error(quiet, truth)


def test_automatic_regularisation_follows_the_noise():
    regs = []
    for size in (1e-7, 1e-6, 5e-6):
        noisy, truth = simulated(artifacts={"channel_noise": size})
        cleaner = SOUND(reg="auto", fit_on="trials")
        errors = [
            relative_error(one.fit_transform(noisy), truth, average=False)
            for one in (cleaner, SOUND(fit_on="trials"))
        ]
        assert errors[0] < 1.1 * errors[1]
        regs.append(cleaner.reg_)
    assert regs[0] < regs[1] < regs[2]


def test_source_variances_weigh_the_gain(epochs, forward):
    variances = np.random.default_rng(0).uniform(0, 5, forward["nsource"])
    weighted = forward["sol"]["data"] * np.sqrt(variances).repeat(3)
    assert (
        error(
            SOUND(forward, prior=variances).fit(epochs).get_operator(),
            SOUND(weighted).fit(epochs).get_operator(),
        )
        < 1e-9
    )
    with pytest.raises(ValueError, match=f"each of the {forward['nsource']} sources"):
        SOUND(forward, prior=np.ones(5)).fit(epochs)


def test_the_window_and_the_average_are_what_is_fitted(epochs):
    expected = SOUND().fit(epochs.average().crop(0.05, 0.3)).get_operator()
    assert error(SOUND(window=(0.05, None)).fit(epochs).get_operator(), expected) < 1e-9


def test_each_adaptive_window_is_sound_on_that_window(epochs):
    adaptive = TimeAdaptiveSOUND(length=0.1, step=0.03, reference="Pz", tol=1e-8).fit(epochs)
    for step in (0, 7):
        centre = adaptive.times_[step]
        fixed = SOUND(
            window=(centre - 0.05, centre + 0.0495), fit_on="trials", reference="Pz", tol=1e-8
        ).fit(epochs)
        assert error(adaptive.noise_levels_[:, step], fixed.noise_levels_) < 1e-5
        assert error(adaptive.get_operator(centre), fixed.get_operator()) < 1e-5


@pytest.mark.parametrize("settings", [{"reg": 0.01, "fit_on": "trials"}, {"prior": "learned"}])
def test_adaptive_sound_beats_fixed_sound_when_noise_comes_and_goes(settings):
    brain, truth = simulated(20, artifacts={"channel_noise": 1e-7})
    rng, data = np.random.default_rng(0), brain.get_data()
    for rows, samples in zip(
        rng.permutation(32)[:24].reshape(4, 6), np.array_split(np.arange(501), 4)
    ):
        data[np.ix_(range(20), rows, samples)] += rng.normal(0, 5e-5, (20, 6, len(samples)))
    adaptive, fixed = (
        relative_error(make(**settings).fit_transform(with_data(brain, data)), truth, average=False)
        for make in (TimeAdaptiveSOUND, SOUND)
    )
    assert adaptive < 0.75 * fixed


def test_the_adaptive_filter_has_no_steps(epochs):
    cleaner = TimeAdaptiveSOUND(length=0.04, step=0.02).fit(epochs)
    operators = np.array([cleaner.get_operator(time) for time in np.arange(-0.3, 0.4, 0.001)])
    between_windows = np.linalg.norm(operators[20:] - operators[:-20], axis=(1, 2)).max()
    assert np.linalg.norm(np.diff(operators, axis=0), axis=(1, 2)).max() < 0.06 * between_windows


def test_a_blanked_pulse_does_not_upset_the_adaptive_filter(epochs):
    epochs.get_data(copy=False)[..., 190:230] = 0.0
    assert np.isfinite(TimeAdaptiveSOUND(length=0.02).fit_transform(epochs).get_data()).all()


@pytest.mark.parametrize("prior", ["uniform", "learned"])
def test_the_joint_filter_removes_muscle_and_noise_at_once(prior, epochs, truth):
    joint, alone = (
        relative_error(one.fit_transform(epochs), truth, window=(0, 0.05))
        for one in (SSPSOUND(prior=prior, reg=0.01), SOUND(prior=prior, reg=0.01))
    )
    assert joint < min(0.8, 0.5 * alone)


@pytest.mark.parametrize(
    "parameters",
    [
        {"reg": -1},
        {"reg": "best"},
        {"prior": "flat"},
        {"fit_on": "mean"},
        {"max_iter": 0},
        {"reference": "cz"},
    ],
)
def test_bad_parameters_are_named(parameters, epochs):
    with pytest.raises(ValueError, match=f"{next(iter(parameters))}=|letter case"):
        SOUND(**parameters).fit(epochs)
