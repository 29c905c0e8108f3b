"""Robust measures of a sample, for pulls and probabilities.

With n entries from a unit Gaussian, the standard error of `half_width` is
0.96 / sqrt(n) and that of `median` 1.25 / sqrt(n). A flat sample's
`kolmogorov_distance` exceeds 1.95 / sqrt(n) once in a thousand times.
"""

import awkward as ak
import numpy as np

ONE_SIGMA_QUANTILES = (0.15865525393145707, 0.8413447460685429)


def flat(values):
    """All the numbers in a NumPy or awkward array, None left out, as one row."""
    if isinstance(values, ak.Array):
        values = ak.to_numpy(ak.flatten(values, axis=None))
    return np.ravel(values)


def half_width(values):
    """Half the width of the central 68.27%: sigma, for a Gaussian."""
    low, high = np.quantile(flat(values), ONE_SIGMA_QUANTILES)
    return float(high - low) / 2


def median(values):
    """The median of all entries."""
    return float(np.median(flat(values)))


def kolmogorov_distance(probabilities):
    """The largest gap between the sample's cumulative distribution and a flat one."""
    ordered = np.sort(flat(probabilities))
    steps = np.arange(len(ordered) + 1) / len(ordered)
    return float(np.max(np.maximum(steps[1:] - ordered, ordered - steps[:-1])))
