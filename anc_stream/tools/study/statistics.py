"""Every study sums its runs up by these statistics."""

import math

import numpy as np
from numpy.typing import ArrayLike

from anc_stream.arrays import Array


def median(levels: ArrayLike) -> float:
    """Return the median of the levels that were measured, or NaN if none was."""
    known = np.asarray(levels, float)
    return float(np.nanmedian(known)) if (~np.isnan(known)).any() else math.nan


def p90(levels: ArrayLike) -> float:
    """Return the lowest level that nine in ten do not exceed."""
    return float(np.percentile(np.asarray(levels), 90, method="inverted_cdf"))


def standard_error(samples: Array) -> float:
    return float(samples.std(ddof=1) / np.sqrt(len(samples))) if len(samples) > 1 else float("nan")


def describe_mean(samples: Array) -> str:
    error = f" ± {standard_error(samples):.2f}" if len(samples) > 1 else ""
    return f"{samples.mean():.1f}{error}"
