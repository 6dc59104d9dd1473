"""Which lane the driver aims for, between which lines, and by when."""

import numpy as np

from controllers.base import Signal
from controllers.lanes import task_lane
from controllers.risk_mpc.problem import HORIZON, STAGE_TIME, STAGES
from controllers.road import Array, LaneSpan
from controllers.scene import Scene

ARRIVED = 0.2  # m from the lane's centre
_SETTLING = 3.0  # s for which the deadline stays in force; ending on arrival lets the car drift on
_SHORTEST_CHANGE = 0.6  # of a whole change's time, for the way back from a cancelled one
_CATCHING_UP = 0.8  # a driver who was held up takes at least this share of the usual time for the rest
_BESIDE = 0.3  # m
_CRAWL = 6.0  # m/s; below it, steering is paced by distance instead of time
_CENTRING = 0.1  # share of `offset_weight` at each stage of lane keeping

_GAP_MARGIN = 2.0  # m
_GAP_TIME = 0.3  # s
_CLOSING_TIME = 2.0  # s before anybody reacts to the change
_GAP_BRAKING = 2.0  # m/s² that the change may ask of anybody

_TIMES = STAGE_TIME * np.arange(1, STAGES + 1)


def has_gap(scene: Scene, lane: int, caution: float) -> bool:
    """Whether the car can enter a lane without making itself, or the one behind, brake hard."""
    ego = scene.ego
    for other, direction in ((scene.ahead(lane), 1.0), (scene.behind(lane), -1.0)):
        if other:
            closing = max(direction * (ego.speed_along - other.body.speed_along), 0.0)
            needed = (
                _GAP_MARGIN
                + _GAP_TIME * abs(ego.vx)
                + closing * (_CLOSING_TIME + 0.5 * closing / _GAP_BRAKING)
            )
            if other.gap < caution * needed:
                return False
    return True


class LaneGoal:
    """Follows the task's target lane. Lanes are remembered by where they are, as their numbers can change."""

    def __init__(self, change_time: float, as_published: bool) -> None:
        self._change_time, self._as_published = change_time, as_published
        self._from_centre: float | None = None  # the car's last offset from its goal
        self._time_left: float | None = None  # to the deadline of a lane change
        self._extra_right = self._extra_left = 0.0  # m of other lanes that a change may use
        self.lane = LaneSpan(0, 0.0, 0.0, "driving")

    @property
    def changing(self) -> bool:
        """Whether a lane change is short of its deadline."""
        return self._time_left is not None and self._time_left > 0.0

    def lines(self, lane: LaneSpan) -> tuple[float, float]:
        """R_right and R_left of Eq. 5, for a cross-section of the goal."""
        return lane.right - self._extra_right, lane.left + self._extra_left

    def update(self, scene: Scene, signals: dict[str, Signal]) -> None:
        ego, lane = scene.ego, self._choose(scene, signals)
        from_centre, width = ego.offset - lane.centre, max(lane.width, ego.width, 1.0)
        last = from_centre if self._from_centre is None else self._from_centre
        lanes_away = abs(from_centre) / width
        if abs(from_centre - last) > 0.5 * width or (self._time_left is None and lanes_away > 0.5):
            # The lanes in use so far stay open, as the car may still be moving into them.
            moved = from_centre - last
            self._extra_left, self._extra_right = (
                max(self._extra_left + moved, 0.0),
                max(self._extra_right - moved, 0.0),
            )
            self._time_left = self._change_time * max(lanes_away, _SHORTEST_CHANGE)
        elif self._time_left is not None:
            self._time_left = min(
                self._time_left - scene.dt * _pace(scene), self._change_time * (lanes_away + 1.0)
            )
            if lanes_away > 0.25:
                self._time_left = max(self._time_left, _CATCHING_UP * self._change_time * (lanes_away - 0.25))
            if self._time_left < -_SETTLING and abs(from_centre) < ARRIVED:
                self._time_left, self._extra_right, self._extra_left = None, 0.0, 0.0
        if self._time_left is not None:
            # Where the car is, on the road or off it, counts as open.
            reach = 0.5 * ego.width + _BESIDE
            self._extra_left = max(self._extra_left, max(scene.lane.left, ego.offset + reach) - lane.left)
            self._extra_right = max(self._extra_right, lane.right - min(scene.lane.right, ego.offset - reach))
        self.lane, self._from_centre = lane, from_centre
        signals["changing_lane"] = self.changing

    def target_share(self, scene: Scene) -> Array:
        """How much the distance from the goal counts at each stage: fully at the end, and past a deadline."""
        pace = _pace(scene)
        if self._time_left is None:
            share = np.full(STAGES, 0.0 if self._as_published else _CENTRING)
        else:
            late = pace * _TIMES - min(self._time_left, HORIZON + STAGE_TIME)
            share = np.minimum(np.maximum(late / STAGE_TIME + 1.0, 0.0), 1.0)
        share[-1] = 1.0
        return share

    def _choose(self, scene: Scene, signals: dict[str, Signal]) -> LaneSpan:
        ego, wanted = scene.ego, task_lane(scene)
        signals["no_such_lane"] = scene.target_lane is not None and wanted is None
        if not self._as_published:
            signals["waiting_for_gap"] = False
        if wanted is None:
            return scene.road.nearest_lane(ego.s, ego.offset, "driving")
        number, target = scene.lane.number, wanted.number
        while number != target and not self._as_published:
            beside = number + (1 if target > number else -1)
            # Once under way towards a lane, it takes a much worse gap to turn back.
            under_way = self.changing and (self.lane.number - beside) * (beside - number) >= 0
            if not has_gap(scene, beside, 0.4 if under_way else 1.0):
                signals["waiting_for_gap"] = True
                return scene.road.span(ego.s, number)
            number = beside
        return wanted


def _pace(scene: Scene) -> float:
    return min(max(scene.ego.vx, 0.0) / _CRAWL, 1.0)
