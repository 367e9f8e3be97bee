"""Contrasts, against MNE's and SciPy's own tests and against effects that are known."""

import re
import warnings
from functools import cache
from itertools import combinations

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import simulated
from matplotlib.image import imread
from numpy.testing import assert_allclose
from scipy import ndimage, stats

from mne_sound import SSPSIR, assess, save_figure
from mne_sound.assessment.measure_table import Timing
from mne_sound.simulation import make_info
from mne_sound.stats import compare_conditions, contrast, friedman, interaction
from mne_sound.stats.design import Design
from mne_sound.stats.inference import WINDOW, two_sides
from mne_sound.stats.measure_tests import holm
from mne_sound.stats.result import p_in_words
from mne_sound.stats.samples import SubjectAverage

TIMES = np.arange(-25, 81) / 250
TESTED = (TIMES >= 0.015) & (TIMES <= 0.3)
ROI = ["C3", "Cz"]
info = cache(lambda: make_info(19, 250.0))


def bump(size, at=0.11):
    pattern = np.isin(info().ch_names, [*ROI, "F3", "P3"])
    return size * np.outer(pattern, np.exp(-0.5 * ((TIMES - at) / 0.02) ** 2))


def averages(n_subjects, seed, added=0.0, nave=50):
    noise = np.random.default_rng(seed).normal(size=(n_subjects, 19, len(TIMES)))
    data = 1e-6 * (3 * ndimage.gaussian_filter1d(noise, 2) + added)
    return [mne.EvokedArray(one, info(), TIMES[0], nave=nave) for one in data]


def stacked(evokeds):
    return np.array([one.data[:, TESTED].T for one in evokeds])


def n100(evokeds):
    return 1e6 * np.array([one.copy().pick(ROI).crop(0.08, 0.14).data.mean() for one in evokeds])


def row_of(result, measure="N100 local mean (µV)"):
    return next(one for one in result.tests if one.measure == measure)


def of_cleanings(first, second, paired=True, **options):
    """Contrast averages that come with the fields in ``options``, each as a pair of lists."""
    conditions = {}
    for side, (name, own) in enumerate({"A": first, "B": second}.items()):
        conditions[name] = {}
        for at, one in enumerate(own):
            given = {"n_bad_channels": 0} | {key: x[side][at] for key, x in options.items()}
            conditions[name][f"S{at}"] = SubjectAverage(one, roi=ROI, **given)
    return two_sides(Design.of(conditions, paired), WINDOW, 0.05, n_permutations=100)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_paired_contrast_is_that_of_mne_and_scipy_in_any_order_of_channels():
    first, second = averages(9, 0, bump(3)), averages(9, 1)
    adjacency = mne.channels.find_ch_adjacency(info(), "eeg")[0]
    differences = stacked(first) - stacked(second)
    p = mne.stats.spatio_temporal_cluster_1samp_test(differences, adjacency=adjacency)[2]
    turned = [one.copy().reorder_channels(one.ch_names[::-1]) for one in second]
    result = contrast(first, turned, roi=ROI)
    assert_allclose([one.p for one in result.clusters], np.sort(p))
    top = result.clusters[0]
    assert (top.p, top.sign) == (1 / 256, 1)
    assert top.window[0] < 0.11 < top.window[1]
    assert set(ROI) <= set(top.channels)
    assert_allclose(result.difference.data[:, TESTED], differences.mean(axis=0).T, atol=1e-18)
    expected, row = stats.ttest_rel(n100(first), n100(second)), row_of(result)
    assert_allclose([row.low, row.high, row.p], [*expected.confidence_interval(), expected.pvalue])
    assert_allclose([row.d, row.p_corrected], [expected.statistic / 3, 6 * expected.pvalue])


def test_two_groups_keep_the_signs_apart_and_are_seeded():
    first, second = averages(7, 0, bump(5) - bump(5, 0.18)), averages(9, 1)
    options = {"paired": False, "roi": ROI, "n_permutations": 200}
    result, again = (contrast(first, second, **options) for _ in range(2))
    assert sorted(one.sign for one in result.clusters if one.p < 0.05) == [-1, 1]
    assert [one.p for one in result.clusters] == [one.p for one in again.clusters]
    expected = stats.ttest_ind(n100(first), n100(second), equal_var=False)
    assert_allclose([row_of(result).p, row_of(result).df], [expected.pvalue, expected.df])


@pytest.mark.parametrize("sign", [1, -1])
def test_two_groups_have_the_p_of_all_their_permutations_for_either_sign(sign):
    everyone = [*averages(4, 0, bump(sign * 1.5)), *averages(5, 1)]
    data = stacked(everyone)[..., info().ch_names.index("C3")]

    def largest_mass(first):
        t = stats.ttest_ind(data[list(first)], np.delete(data, first, axis=0)).statistic
        runs = [ndimage.label(side * t > stats.t.ppf(0.975, 7)) for side in (1, -1)]
        return max((abs(t[at == k + 1].sum()) for at, n in runs for k in range(n)), default=0)

    masses = np.array([largest_mass(one) for one in combinations(range(9), 4)])
    top = contrast(everyone[:4], everyone[4:], paired=False, picks="C3").clusters[0]
    assert abs(top.mass) == pytest.approx(masses[0])
    assert top.p == pytest.approx(np.mean(masses >= masses[0]), abs=0.02)


def test_too_few_subjects_are_told_and_get_no_smaller_p_than_they_allow():
    with pytest.warns(RuntimeWarning, match="5 subjects are too few.*below 0.062"):
        result = contrast(averages(5, 0, bump(20)), averages(5, 1))
    assert "too few" in result.describe()
    with pytest.warns(RuntimeWarning, match="Groups of 3 and 3 subjects are too few"):
        contrast(averages(3, 0), averages(3, 1), paired=False, n_permutations=50)
    four = contrast(averages(4, 0, bump(20)), averages(4, 1), paired=False, n_permutations=1000)
    assert 2 / 70 <= four.clusters[0].p < 0.05


def test_several_windows_are_corrected_for_and_are_one_if_the_subjects_are_too_few():
    first, second = averages(7, 0, bump(20)), averages(7, 1)
    assert contrast(first, second, window=None).clusters[0].p == 2 / 64
    six = contrast(first[:6], second[:6], window=None)
    assert six.clusters[0].p == 1 / 32
    assert "Bonferroni" not in six.methods()


def test_an_interaction_is_the_contrast_of_the_differences():
    a1, a2, b1, b2 = (averages(7, seed, bump(size)) for seed, size in enumerate([9, 2, 4, 2]))
    first, second = (
        [mne.combine_evoked(x, [1, -1]) for x in zip(*y)] for y in ((a1, a2), (b1, b2))
    )
    for paired in (True, False):
        options = {"paired": paired, "roi": ROI, "n_permutations": 100}
        result, plain = (
            interaction((a1, a2), (b1, b2), **options),
            contrast(first, second, **options),
        )
        assert_allclose([one.p for one in result.clusters], [one.p for one in plain.clusters])
        assert row_of(result).p == pytest.approx(row_of(plain).p)
        assert "showed an interaction" in result.describe()
    # The range of a difference is not the difference of the ranges.
    ranges = [
        np.mean([np.ptp(x.get_data(ROI, tmin=0.02, tmax=0.064).mean(0)) for x in y])
        for y in (a1, a2, b1, b2)
    ]
    assert result.tests[0].effect == pytest.approx(1e6 * np.dot(ranges, [1, -1, -1, 1]))


def test_dicts_are_paired_by_subject_and_name_who_lacks_a_partner():
    first, second = (dict(zip("abcdefg", averages(7, seed))) for seed in (0, 1))
    expected = contrast(list(first.values())[:6], list(second.values())[:6])
    second = dict(reversed(list(second.items())[:6]))
    with pytest.warns(RuntimeWarning, match=r"lacking a partner: g \(no pre\)"):
        result = contrast(first, second, names=("post", "pre"))
    assert [one.p for one in result.clusters] == [one.p for one in expected.clusters]


def test_lists_whose_subjects_are_out_of_place_are_refused():
    first, second = averages(6, 0), averages(6, 1)
    for number, (one, other) in enumerate(zip(first, second)):
        one.comment, other.comment = f"S{number}", f"S{number + 1}"
    with pytest.raises(ValueError, match="called S1, S2, S3, S4, S5 in different places"):
        contrast(first, second)


def test_the_same_data_do_not_differ_by_a_bad_channel_and_another_band_is_told():
    first, second = averages(6, 0, bump(9)), averages(6, 0, bump(9))
    second[0].info["bads"] = ["C3"]
    assert {one.effect for one in contrast(first, second, roi=ROI).tests} == {0}
    with pytest.warns(RuntimeWarning, match="different bands"):
        contrast(first, [one.filter(None, 30, method="iir") for one in second])


def test_long_names_leave_a_figure_its_panels():
    names = [f"{one} 10 Hz rTMS of the left prefrontal cortex" for one in ("after", "before")]
    result = contrast(averages(7, 0, bump(9)), averages(7, 1), roi=ROI, names=names)
    figure = result.plot("roi", show=False)
    figure.draw_without_rendering()
    assert all(axes.get_position().width > 0.7 for axes in figure.axes)
    assert "2: before" in figure.get_supxlabel()


@pytest.mark.parametrize("kind", ["roi", "topographies"])
def test_no_label_of_a_figure_is_cut_off(kind):
    names = ("after treatments", "WOMEN BEFORE TMS")
    result = contrast(averages(7, 0, bump(9)), averages(7, 1), roi=ROI, names=names)
    figure = result.plot(kind, show=False)
    figure.draw_without_rendering()
    drawn, half_a_millimetre = figure.get_tightbbox(), 0.02
    assert half_a_millimetre < drawn.x0 < drawn.x1 < figure.get_figwidth() - half_a_millimetre


def test_a_bad_channel_and_skipped_times_are_never_read():
    first, second = averages(7, 0, bump(50)), averages(7, 1)
    first[3].info["bads"] = ["O1"]
    first[3].data[info().ch_names.index("O1")] = np.nan
    result = contrast(first, second, roi=ROI, skip=(0.03, 0.19))
    assert "O1" not in result.difference.ch_names
    assert all(one.window[1] < 0.03 or one.window[0] > 0.19 for one in result.clusters)
    assert (row_of(result).n, np.isnan(row_of(result).p)) == (0, True)
    assert "leaves out the times from 32 to 188 ms" in result.describe()
    assert "from 16 to 28 ms and from 192 to 300 ms" in result.methods()
    assert "N100" not in result.methods()


@pytest.mark.parametrize("paired", [True, False])
def test_one_subjects_unreliable_times_are_left_out_for_that_subject_alone(paired):
    first, second = averages(10, 0, bump(6)), averages(10, 1)
    expected = np.mean(n100(first[1:])) - np.mean(n100(second[paired:]))
    first[0].data[:, (TIMES >= 0.06) & (TIMES <= 0.16)] -= 1e-3
    timings = [[Timing(unreliable=[(0.06, 0.16)]), *[Timing()] * 9], [Timing()] * 10]
    result = of_cleanings(first, second, paired, timing=timings)
    assert (result.clusters[0].p < 0.05, result.clusters[0].sign) == (True, 1)
    assert_allclose([row_of(result).effect, *n100([result.difference])], expected)
    assert "not reliable: subject S0 from 60 to 160 ms" in result.describe()
    assert "P180 local mean, having no reliable value: subject S0." in result.describe()


@pytest.mark.parametrize("paired", [True, False])
def test_leaving_out_times_keeps_the_false_positive_rate(paired):
    rng, found = np.random.default_rng(0), []
    for seed in range(60):
        timings = [
            [Timing(unreliable=[(0, 0.15)] * (rng.random() < 0.2)) for _ in range(7)] for _ in "AB"
        ]
        # A response that both conditions have must not pass for a difference.
        cells = [averages(7, 2 * seed + side, bump(30)) for side in (0, 1)]
        found.append(of_cleanings(*cells, paired, timing=timings).clusters[0].p < 0.05)
    assert stats.binomtest(sum(found), len(found), 0.05, "greater").pvalue > 0.05


def with_removed(first, second):
    return of_cleanings(averages(8, 0, bump(5)), averages(8, 1, bump(4)), removed=[first, second])


def artifact(seed, sizes):
    return averages(8, seed, np.multiply.outer(np.multiply(sizes, np.ones(8)), bump(1, 0.02)))


def test_larger_artifacts_are_told_although_their_sign_differs_between_subjects():
    sizes = 100 * np.array([1, -2, 3, -1, 5, -3, 1, -4])
    assert (
        "size of what the cleaning removed from 5 to 60 ms"
        in with_removed(artifact(2, 1.5 * sizes), artifact(3, sizes)).warning
    )
    assert with_removed(artifact(2, sizes), artifact(3, sizes)).warning == ""


def test_artifacts_of_one_size_and_another_sign_are_told():
    result = with_removed(artifact(2, 100), artifact(3, -100))
    assert "what the cleaning removed (cluster test" in result.warning
    assert {row["warning"] for row in result.table()} == {result.warning}


def test_a_part_of_the_effect_that_the_cleaning_took_is_no_artifact():
    first, second = averages(8, 0, bump(20)), averages(8, 1, bump(10))
    taken = [[mne.combine_evoked([one], [0.2]) for one in own] for own in (first, second)]
    assert of_cleanings(first, second, removed=taken).warning == ""


def test_fewer_trials_and_more_bad_channels_are_told():
    with pytest.warns(RuntimeWarning, match=r"number of trials \(30 in first and 50 in second\)"):
        result = contrast(averages(6, 0, nave=30), averages(6, 1))
    assert "were not compared" in result.table()[0]["warning"]
    counts = [[3, 4, 2, 5, 3, 4], [0, 1, 0, 0, 2, 0]]
    assert (
        "bad channels"
        in of_cleanings(averages(6, 0), averages(6, 1), n_bad_channels=counts).warning
    )


def test_assessments_bring_their_roi_their_trials_and_what_was_removed():
    def assessed(muscle, seed):
        epochs = simulated(8, n_channels=19, artifacts={"muscle": muscle}, seed=seed)[0]
        return assess(SSPSIR(), epochs, site="C3", n_probes=0, progress=False)

    loud, usual = ([assessed(size, seed) for seed in range(3)] for size in (9e-4, 6e-4))
    with pytest.warns(RuntimeWarning) as caught:
        result = contrast(loud, usual, measures=["itc GAMMA 20-200 ms"])
    assert "size of what the cleaning removed" in str(caught[0].message)
    assert result.table()[-1]["channels"] == " ".join(loud[0].local)
    assert "ersp" in result.figures


def test_friedman_gives_table_5_of_the_thesis():
    result = friedman([[2, 3, 1], [2, 3, 1], [2, 3, 1], [3, 2, 1], [1, 3, 2]])
    assert_allclose([result.p, *result.pairs.values()], [0.041, 0.096, 0.096, 0.005], atol=6e-4)
    assert friedman([[1, 2, 3]] * 5).pairs[0, 1] == pytest.approx(6 / 6**5)
    assert friedman(np.ones((4, 3))).p == 1
    assert_allclose(holm([0.01, np.nan, 0.04, 0.03]), [0.03, np.nan, 0.06, 0.06])


def test_three_conditions_get_friedman_and_its_pairs():
    conditions = {name: averages(8, size, bump(size)) for name, size in zip("abc", (0, 1, 6))}
    result = compare_conditions(conditions, roi=ROI, measures="N100 local mean")
    expected = stats.friedmanchisquare(*map(n100, conditions.values()))
    assert_allclose([result.tests[0].statistic, result.tests[0].p], expected)
    assert [one.conditions for one in result.tests[1:]] == ["a − b", "a − c", "b − c"]
    assert "; a − c: -" in result.describe()
    assert len(result.plot("roi", show=False).axes) == 1


def test_the_text_writes_out_an_effect_of_the_size_of_an_mep():
    first, second = averages(8, 0, bump(5000)), averages(8, 1)
    text = contrast(first, second, roi=ROI, measures="N100 local mean").describe()
    assert f"differed by {(n100(first) - n100(second)).mean():.0f} µV" in text
    assert "e+" not in text


def test_the_text_gives_no_time_or_place_of_a_cluster():
    text = contrast(averages(8, 0, bump(9)), averages(8, 1)).describe()
    assert "showed a difference" in text
    assert re.findall(r"\d+ to \d+ ms", text) == ["16 to 300 ms"]
    assert not set(re.findall(r"\w+", text)) & set(info().ch_names)
    assert [p_in_words(p) for p in (0.0496, 0.05, 1e-4)] == ["p = 0.0496", "p = 0.050", "p < 0.001"]


@pytest.mark.parametrize(("kind", "millimetres"), [("roi", 85), ("subjects", 180)])
def test_a_figure_has_a_columns_width_and_text_that_stays_text(kind, millimetres, tmp_path):
    result = contrast(averages(7, 0, bump(9)), averages(7, 1), roi=ROI, names=("$a_$", "b"))
    before = dict(plt.rcParams)
    figure = result.plot(kind, show=False)
    pdf, png = save_figure(figure, tmp_path / "figure.1.png")
    assert (pdf.name, dict(plt.rcParams)) == ("figure.1.pdf", before)
    assert imread(png).shape[1] / 600 * 25.4 == pytest.approx(millimetres, abs=0.1)
    assert (b"/FontFile2" in pdf.read_bytes(), b"/Type3" in pdf.read_bytes()) == (True, False)
    assert {text.get_fontsize() for text in figure.findobj(plt.Text) if text.get_text()} == {7}
    pdf.unlink()
    with pytest.raises(FileExistsError):
        save_figure(figure, pdf)
    assert [path.name for path in tmp_path.iterdir()] == [png.name]


def test_all_topographies_have_one_scale():
    figure = contrast(averages(7, 0, bump(9)), averages(7, 1)).plot("topographies", show=False)
    limits = [image.get_clim() for axes in figure.axes for image in axes.images]
    assert (len(limits), len(set(limits))) == (15, 1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda own: own[1:], {}, "first has 6 averages and second has 5"),
        (lambda own: [own[0].drop_channels("O1"), *own[1:]], {}, "subject 0 in second: O1"),
        (lambda own: [own[0].crop(0), *own[1:]], {}, "do not match.*0 to 0.32 s at 250 Hz"),
        (
            lambda own: [own[0].set_eeg_reference(), *own[1:]],
            {},
            "0 in second is in the average ref",
        ),
        (lambda own: own, {"window": (15, 300)}, r"did you mean \(0.015, 0.3\)"),
        (lambda own: own, {"measures": ["P31"]}, "no measure 'P31'.*'N100 latency"),
        (lambda own: own[:1], {"paired": False}, "Too few subjects.*1 with second"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(ValueError, match=message), warnings.catch_warnings(action="ignore"):
        contrast(averages(6, 0), change(averages(6, 1)), **options)
