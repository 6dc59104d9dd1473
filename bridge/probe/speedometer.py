"""The car's speed, acceleration and course while it drives, from a rig whose `vx` may be wrong."""

import math
from collections import deque
from itertools import pairwise
from statistics import fmean, linear_regression

from bridge.probe.track import MOVING, Sample

WINDOW = 0.4  # s of the past that each estimate is made from
_SPACING = 0.019  # s; closer states add work and little else


class Speedometer:
    """Positions and `t` are the truth. `vx` is used, in whatever unit it has, while it agrees with them."""

    def __init__(self) -> None:
        self.speed = 0.0  # m/s, negative while the car rolls back
        self.accel = 0.0
        self.course = 0.0  # rad; the direction of travel
        self._window: deque[Sample] = deque()
        self._sum_of_vx = 0.0
        self._sum_of_speeds = 0.0

    def update(self, sample: Sample) -> None:
        window = self._window
        if window and sample.t - window[-1].t < _SPACING:
            return
        window.append(sample)
        while len(window) > 2 and sample.t - window[1].t > WINDOW - 1e-6:
            window.popleft()
        if len(window) == 1:
            self.speed = sample.body.vx
            return
        first = window[0]
        dx, dy = sample.body.x - first.body.x, sample.body.y - first.body.y
        self.course = math.atan2(dy, dx)
        mean_vx = fmean(each.body.vx for each in window)
        mean_speed = math.hypot(dx, dy) / (sample.t - first.t)
        if mean_vx < 0.0 and math.cos(self.course - sample.body.yaw) < 0.0:
            mean_speed = -mean_speed
        unit = self._unit(mean_vx, mean_speed)
        if abs(mean_vx / unit - mean_speed) < 0.5 + 0.15 * abs(mean_speed):
            speeds = [each.body.vx / unit for each in window]
        else:
            speeds = [math.copysign(_speed(*pair), mean_speed) for pair in pairwise(window)]
            speeds.insert(0, speeds[0])
        self.accel, self.speed = linear_regression([each.t - sample.t for each in window], speeds)

    def _unit(self, vx: float, speed: float) -> float:
        """What `vx` reads at 1 m/s."""
        if abs(speed) > MOVING:
            self._sum_of_vx += vx * speed
            self._sum_of_speeds += speed * speed
        unit = self._sum_of_vx / self._sum_of_speeds if self._sum_of_speeds else 1.0
        return 1.0 if abs(unit - 1.0) < 0.1 or abs(unit) < 1e-6 else unit


def _speed(earlier: Sample, later: Sample) -> float:
    return math.hypot(later.body.x - earlier.body.x, later.body.y - earlier.body.y) / (later.t - earlier.t)
