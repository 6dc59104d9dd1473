"""Lane edges that are given by point: taken at the points that are kept, and smoothed if they are noisy."""

import numpy as np
from msgspec.structs import replace

from controllers.road import Array, Lane, varies
from hil.roads.line import Line
from hil.roads.noise import noise_of
from hil.roads.smoothing import smoothed

_FEWEST_ZIGZAGS = 4  # a clean edge seldom goes out at one point and back at the next
_SMALLEST_ZIGZAG = 1e-3  # m


def lanes_on(line: Line, lanes: list[Lane], lap: float | None) -> list[Lane]:
    """The lanes for the points of `line`. Clean lanes on a line that has all its points stay as they are."""
    known: list[tuple[list[float], list[float]]] = []

    def read(edge: float | list[float]) -> float | list[float]:
        if not isinstance(edge, list):
            return edge
        # Neighbouring lanes share an edge, which is read once.
        if not known or known[-1][0] != edge:
            known.append((edge, _edge_on(line, edge, lap)))
        return known[-1][1]

    result = []
    for lane in lanes:
        if varies(lane):
            right, left = read(lane.right), read(lane.left)
            if right is not lane.right or left is not lane.left:
                lane = _uncrossed(replace(lane, right=right, left=left))
        result.append(lane)
    return result


def _edge_on(line: Line, edge: list[float], lap: float | None) -> list[float]:
    is_whole = len(edge) == len(line)
    offsets = np.array(edge, np.float64) if is_whole else line.sample(edge)
    if _zigzags(offsets):
        noise = noise_of(Line(line.stations + 1j * offsets, line.places))
        if noise.any():
            return list(smoothed(line.stations, offsets, noise, lap).tolist())
    return edge if is_whole else offsets.tolist()


def _zigzags(offsets: Array) -> bool:
    steps = offsets[1:] - offsets[:-1]
    return int(np.count_nonzero(steps[1:] * steps[:-1] < -(_SMALLEST_ZIGZAG**2))) >= _FEWEST_ZIGZAGS


def _uncrossed(lane: Lane) -> Lane:
    """Where a lane has no width, smoothing may have moved one edge past the other."""
    if isinstance(lane.left, list):
        return replace(lane, left=np.maximum(lane.left, lane.right).tolist())
    return replace(lane, right=np.minimum(lane.right, lane.left).tolist())
