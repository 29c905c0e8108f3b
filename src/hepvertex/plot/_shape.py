"""The centre and the width of a histogram. This needs no extra."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

# The median, and the ends of the central 68.27%.
QUANTILES = (0.15865525393145707, 0.5, 0.8413447460685429)
CORE = 2.0  # A Gaussian is fitted within this many half-widths of the median.
_MAX_STEPS = 30


class Gaussian(NamedTuple):
    """All NaN where there is no peak to fit."""

    mean: float = math.nan
    mean_error: float = math.nan
    sigma: float = math.nan
    sigma_error: float = math.nan
    height: float = math.nan


def median_and_half_width(histogram: Any) -> tuple[float, float]:
    """Entries beyond the axis count; a quantile that lies there gives NaN."""
    axis, counts = histogram.axes[0], histogram.values(flow=True)
    if not counts.sum() > 0:
        return math.nan, math.nan
    below = np.cumsum(counts if axis.traits.underflow else np.r_[0, counts])
    shares = below[: len(axis.edges)] / counts.sum()
    low, median, high = np.interp(QUANTILES, shares, axis.edges, np.nan, np.nan)
    return float(median), float(high - low) / 2


def fit_gaussian(histogram: Any) -> Gaussian:
    """Maximise the Poisson likelihood of the core's bins."""
    median, width = median_and_half_width(histogram)
    axis = histogram.axes[0]
    x = (axis.centers - median) / width
    core = np.abs(x) <= CORE
    x, counts = x[core], histogram.values()[core]
    if np.count_nonzero(counts) < 4:
        return Gaussian()

    # A Gaussian's logarithm is a parabola, so each Newton step is a linear fit.
    log_model = np.log(counts.mean()) - 0.5 * x**2 + 0.5
    for _ in range(_MAX_STEPS):
        model = np.exp(log_model)
        wanted = log_model + (counts - model) / model
        (a, b, c), covariance = np.polyfit(x, wanted, 2, w=model**0.5, cov="unscaled")
        before, log_model = log_model, (a * x + b) * x + c
        if np.abs(log_model - before).max() < 1e-6:
            break
    # Sheppard's correction takes out the width that the bins add.
    bins = (x[1] - x[0]) ** 2 / 12
    if not 0 < -2 * a < 1 / bins:
        return Gaussian()
    mean, sigma = -b / (2 * a), math.sqrt(-0.5 / a - bins)
    mean_slopes = np.array([-mean / a, -0.5 / a, 0])
    return Gaussian(
        mean=float(median + width * mean),
        mean_error=width * math.sqrt(mean_slopes @ covariance @ mean_slopes),
        sigma=width * sigma,
        sigma_error=float(width * math.sqrt(covariance[0, 0]) / (4 * a * a * sigma)),
        height=math.exp(c + 0.5 * b * mean),
    )
