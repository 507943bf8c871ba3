import numpy as np
import pytest
from scipy import stats

from asfest.report.claims import effects

LIMITS = (0.0, 2.0)


def test_a_difference_has_the_interval_of_the_paired_t_test(rng):
    first = rng.uniform(0, 1, (3, 40))
    second = first + rng.normal(0.02, 0.01, first.shape)
    found = effects.difference(first, second, LIMITS, 0.9)
    expected = stats.ttest_rel(first.mean(axis=0), second.mean(axis=0)).confidence_interval(0.9)
    assert (found.ci_low, found.ci_high) == pytest.approx(expected)


def test_seeing_the_same_asfs_again_does_not_narrow_the_interval(rng):
    values = rng.uniform(0, 1, (1, 30))
    once, thrice = (effects.mean(rows, LIMITS, 0.95) for rows in (values, values.repeat(3, axis=0)))
    assert (thrice.ci_low, thrice.ci_high) == pytest.approx((once.ci_low, once.ci_high))


def test_the_interval_of_a_relative_gain_covers_the_truth_as_often_as_it_says(rng):
    hardness = rng.gamma(4, 0.05, (600, 1, 200))
    first, second = hardness * rng.gamma(9, 1 / 9, (2, *hardness.shape))
    found = [effects.difference(a, 0.7 * b, LIMITS, 0.95, True) for a, b in zip(first, second, strict=True)]
    assert np.mean([effect.ci_low < 0.3 < effect.ci_high for effect in found]) == pytest.approx(
        0.95, abs=0.025
    )


@pytest.mark.parametrize("relative", [False, True])
def test_failed_trials_widen_the_interval_over_the_effect_that_they_hid(rng, relative):
    for _ in range(20):
        pair = rng.uniform(0, 2, (2, 3, 400)) * [[[1]], [[0.5]]]
        whole = effects.difference(*pair, LIMITS, 0.95, relative)
        pair[0][pair[0] > 1.8] = np.nan  # the worst trials are the ones that fail
        cut = effects.difference(*pair, LIMITS, 0.95, relative)
        assert cut.failed == np.isnan(pair[0]).any(axis=0).sum()
        assert cut.ci_low < cut.effect < whole.effect < cut.ci_high


@pytest.mark.parametrize("right", [0, 7, 19, 20])
def test_a_share_has_wilsons_interval(right):
    found = effects.share_without_error((np.arange(20) >= right).astype(float), 0.9)
    expected = stats.binomtest(right, 20).proportion_ci(0.9, method="wilson")
    assert (found.ci_low, found.ci_high) == pytest.approx(expected)


def test_a_few_right_counts_prove_little_and_a_failure_is_a_miss():
    found = effects.share_without_error(np.zeros(8), 0.95)
    assert found.ci_low == pytest.approx(8 / (8 + 1.959964**2))
    assert effects.share_without_error(np.array([0, 0, 1, np.nan]), 0.95).effect == 0.5


def test_a_block_of_trials_counts_once_in_a_ratio_of_times(rng):
    first, second = rng.uniform(1, 2, (2, 3, 6))  # 3 conditions see the same 6 blocks of ASFs
    batches = effects.time_ratio(first.repeat(50, axis=1), second.repeat(50, axis=1), 0.95)
    expected = stats.ttest_rel(np.log(first).mean(axis=0), np.log(second).mean(axis=0)).confidence_interval()
    assert (batches.ci_low, batches.ci_high) == pytest.approx(np.exp(expected))
