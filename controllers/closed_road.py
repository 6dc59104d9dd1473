"""A road whose end joins its start."""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from controllers.road import CLOSEST_POINTS, Array, Lane, Road, lane_at_points, spaced_out

_LONGEST_VIEW = 300.0  # m that a model reads from the arrays, behind the car or ahead of it
_LONGEST_BRAKING = 2000.0  # m; from 75 m/s at a comfortable rate


class ClosedRoad(Road):
    """A loop through the points, of which the last is followed by the first. `s` is 0 at the first.

    Every method takes an `s` in any lap. The arrays, and lane edges that are given by point, go on into
    the laps before and after, so that code that reads them near the first lap needs to know of no seam.
    """

    lap: float

    def __init__(
        self,
        x: Sequence[float] | Array,
        y: Sequence[float] | Array,
        lanes: Sequence[Lane] = (),
        *,
        z: Sequence[float] | Array | None = None,
    ) -> None:
        points = np.asarray(x) + 1j * np.asarray(y)
        kept = np.arange(len(points))
        if np.abs(np.diff(points)).min() < CLOSEST_POINTS:
            kept = np.array(spaced_out(points))
        while len(kept) and abs(points[kept[-1]] - points[0]) < CLOSEST_POINTS:
            kept = kept[:-1]
        count = len(kept)
        if count < 3:
            raise ValueError("a closed road needs three points that differ")
        ends = np.cumsum(np.abs(np.diff(points[kept], append=points[0])))
        self.lap = float(ends[-1])
        laps = math.ceil(_LONGEST_VIEW / self.lap) + 1
        stations = (self.lap * np.arange(-laps, laps + 1)[:, None] + np.append(0.0, ends[:-1])).ravel()
        ahead = max(min(self.lap, _LONGEST_BRAKING), _LONGEST_VIEW)
        first, last = stations.searchsorted((-_LONGEST_VIEW, self.lap + ahead)).tolist()
        # A heading depends on two points to each side, so those are added for where points are sparse.
        first = max(first - 3, 0)
        order = kept[np.arange(first, last + 3) % count]
        self._first_s = float(stations[first])
        indices = order.tolist()
        super().__init__(
            points.real[order],
            points.imag[order],
            [lane_at_points(lane, indices) for lane in lanes],
            z=None if z is None else np.asarray(z)[order],
        )
        start = laps * count - first
        self._first_lap = slice(start, start + count)
        self._lap_turn = self._headings[start + count] - self._headings[start]

    def locate(
        self, x: float, y: float, near: float | None = None, yaw: float | None = None
    ) -> tuple[float, float, float]:
        """As on any road. `s` is the one nearest to `near`, or else the one in the first lap."""
        point = complex(x, y)
        if near is None:
            s, offset, heading = self._descend(point, self._nearest_in_lap(point, None, yaw))
            near = 0.5 * self.lap
        else:
            segment = bisect_right(self._s, near % self.lap, 1, self._count) - 1
            s, offset, heading = self._descend(point, segment)
            if abs(offset) > self._half_width or not self._first_s <= s <= self._s[-1]:
                s, offset, heading = self._descend(point, self._nearest_in_lap(point, near, yaw))
        laps = round((near - s) / self.lap)
        return s + laps * self.lap, offset, heading + laps * self._lap_turn

    def point(self, s: float, offset: float = 0.0) -> tuple[float, float]:
        return super().point(s % self.lap, offset)

    def heading(self, s: float) -> float:
        return self._interpolate(self._headings, s) + s // self.lap * self._lap_turn

    def height(self, s: float) -> float | None:
        return super().height(s % self.lap)

    def curve_speed(self, s: float, lateral_accel: float, deceleration: float) -> float:
        return super().curve_speed(s % self.lap, lateral_accel, deceleration)

    def _interpolate(self, values: list[float], s: float) -> float:
        return super()._interpolate(values, s % self.lap)

    def _nearest_in_lap(self, point: complex, near: float | None, yaw: float | None) -> int:
        lap = self._first_lap
        distance = self._distances(point)[lap]
        if yaw is not None:
            distance += self._misalignment(yaw)[lap]
        if near is not None:
            # Where the road crosses itself, the pass that is nearer along the road wins, by up to 2 m.
            distance += 4.0 * np.abs(((self.s[lap] - near) / self.lap + 0.5) % 1.0 - 0.5)
        return int(lap.start + distance.argmin())
