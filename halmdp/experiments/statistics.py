"""Summaries over seeds that keep the failed runs in."""

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import as_real_array


def interquartile_mean(values: ArrayLike) -> tuple[float, float, float]:
    """Return the mean of the middle half of `values`, and its 95% bootstrap interval.

    Give a failed run as inf: it then ranks last, and the mean is inf if more than a quarter fail.
    The resampling is seeded, and one value is its own interval.

    Examples
    --------
    >>> interquartile_mean([1, 2, 4, np.inf])[0]
    3.0
    """
    values = as_real_array(values, "values").astype(np.float64)
    if values.ndim != 1 or not values.size or np.isnan(values).any():
        raise ValueError("values must be one number for each of at least one run, and none NaN")
    # Order statistics of the resamples, since scipy.stats.bootstrap would interpolate inf to NaN.
    resamples = np.random.default_rng(0).choice(values, (2000, len(values)))
    middle = slice(len(values) // 4, len(values) - len(values) // 4)
    low, high = np.sort(np.sort(resamples)[:, middle].mean(axis=1))[[49, 1950]]
    return float(np.sort(values)[middle].mean()), float(low), float(high)
