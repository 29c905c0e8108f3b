import math

import hist
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from support.statistics import half_width

from hepvertex.plot._shape import fit_gaussian, median_and_half_width


def filled(values, bins=100, low=-5, high=5, **options):
    return hist.Hist(hist.axis.Regular(bins, low, high, **options)).fill(values)


@given(mean=st.floats(-1, 1), sigma=st.floats(0.4, 1.8), bins=st.integers(40, 200))
def test_an_exact_gaussian_is_recovered_whatever_the_bins(mean, sigma, bins):
    histogram = filled([], bins)
    edges = np.r_[-np.inf, histogram.axes[0].edges, np.inf]
    histogram.view(flow=True)[:] = 1e6 * np.diff(norm.cdf(edges, mean, sigma))
    fit = fit_gaussian(histogram)
    assert (fit.mean, fit.sigma) == pytest.approx((mean, sigma), abs=1e-3)


def test_the_errors_are_the_spread_of_repeated_fits():
    rng, n = np.random.default_rng(1), 400
    fits = [fit_gaussian(filled(rng.normal(0.3, 1.2, 5000))) for _ in range(n)]
    means = [(fit.mean - 0.3) / fit.mean_error for fit in fits]
    sigmas = [(fit.sigma - 1.2) / fit.sigma_error for fit in fits]
    for pulls in (means, sigmas):
        assert abs(np.mean(pulls)) < 4 / n**0.5
        assert abs(np.std(pulls) - 1) < 4 / (2 * n) ** 0.5


def test_entries_beyond_the_axis_count_in_the_quantiles():
    values = np.random.default_rng(2).standard_cauchy(50_000) + 0.5
    median, width = median_and_half_width(filled(values, 200))
    assert median == pytest.approx(np.median(values), abs=0.005)
    assert width == pytest.approx(half_width(values), abs=0.005)


def test_an_axis_without_flow_bins():
    values = np.random.default_rng(3).normal(size=20_000)
    found = median_and_half_width(filled(values, flow=False))
    assert found == pytest.approx(median_and_half_width(filled(values)))


@pytest.mark.parametrize("values", [[], [0.0] * 50, [9.0] * 50, [-3.0, 3.0] * 50])
def test_no_peak_gives_nan(values):
    assert math.isnan(fit_gaussian(filled(values)).sigma)
