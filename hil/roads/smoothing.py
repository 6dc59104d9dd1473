"""Smoothing that takes noise away and leaves bends and corners.

Cubics are fitted to overlapping windows of points. A fit counts only if it stays as close to its points as
the noise explains. Each point takes the longest windows that count, and stays as it is where none does.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.road import Array

_WINDOWS = (64, 32, 16, 8)  # points. The longest cuts noise to a fifth; the shortest follows a junction
_TERMS = 4  # of a cubic
_GOOD_FIT = 1.4  # residual variance per noise variance, up to which a fit counts fully
_BAD_FIT = 2.2  # and from which it does not count
_LEEWAY = 6.0  # per degree of freedom; two to three standard deviations of the shortest window's variance
_FULL_COVER = 0.5  # the sum of weights at which a point needs no shorter windows
_RIDGE = 1e-10 * np.eye(_TERMS)  # keeps a fit solvable where the spacing is very uneven


def smoothed(stations: Array, values: NDArray[Any], noise: Array, lap: float | None = None) -> NDArray[Any]:
    """`values` are points as x + iy, or real numbers. On a loop, windows reach across the seam."""
    count = len(values)
    change = np.zeros_like(values)
    left_to_do = (noise > 0.0).astype(np.float64)
    for size in dict.fromkeys(min(size, count) for size in _WINDOWS):
        if size <= _TERMS + 1 or not left_to_do.any():
            break
        stride = max(size // 3, 1)
        starts = np.arange(0, count if lap else count - size + stride, stride)
        if not lap:
            starts[-1] = count - size
        laps, windows = np.divmod(starts[:, None] + np.arange(size), count)
        weights = _tapers(starts, size, None if lap else count)
        is_needed = left_to_do[windows].any(axis=1)
        windows, weights = windows[is_needed], weights[is_needed]
        misfits = _misfits(stations[windows] + (lap or 0.0) * laps[is_needed], values[windows])
        variance = (np.abs(misfits) ** 2).sum(axis=1) / (size - _TERMS)
        # The variance of few residuals is itself unsure, so a short window is allowed more.
        ratio = variance / (noise[windows] ** 2).mean(axis=1) / (1.0 + _LEEWAY / (size - _TERMS))
        weights *= np.clip((_BAD_FIT - ratio) / (_BAD_FIT - _GOOD_FIT), 0.0, 1.0)[:, None]
        cover = np.bincount(windows.ravel(), weights.ravel(), count)
        total = np.zeros_like(values)
        np.add.at(total, windows.ravel(), (weights * misfits).ravel())
        change += left_to_do * total / np.maximum(cover, _FULL_COVER)
        left_to_do *= np.maximum(1.0 - cover / _FULL_COVER, 0.0)
    return np.asarray(values + change)


def _tapers(starts: NDArray[np.intp], size: int, count: int | None) -> Array:
    """Each window's weights, which fade towards its ends, except where the line of `count` points ends."""
    taper = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    weights = np.repeat(taper[None, :], len(starts), axis=0)
    if count is not None:
        weights[0, : size // 2] = 1.0
        weights[-1, size // 2 :] = 1.0
    return weights


def _misfits(stations: Array, values: NDArray[Any]) -> NDArray[Any]:
    """For each row, its least-squares cubic less its values."""
    first, last = stations[:, :1], stations[:, -1:]
    powers = np.ones((len(stations), _TERMS, stations.shape[1]))
    powers[:, 1] = (2.0 * stations - first - last) / (last - first)
    powers[:, 2] = powers[:, 1] * powers[:, 1]
    powers[:, 3] = powers[:, 1] * powers[:, 2]
    columns = powers.transpose(0, 2, 1)
    # Measured from the row's first value, and with x and y as two columns of real numbers.
    parts = (values - values[:, :1]).view(np.float64).reshape(*values.shape, -1)
    fits = columns @ np.linalg.solve(powers @ columns + _RIDGE, powers @ parts)
    return np.asarray((fits - parts).view(values.dtype)[:, :, 0])
