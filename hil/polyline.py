"""Lines in the plane, with points as x + iy."""

import numpy as np

from controllers.road import Array, Points


def stations_of(points: Points) -> Array:
    """Each point's distance from the first, along the line."""
    return np.concatenate(([0.0], np.cumsum(np.abs(np.diff(points)))))
