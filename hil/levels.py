"""Which bodies are on the car's own level, and which on a bridge above its road or under it."""

import math
from typing import NamedTuple

from controllers.scene import Body, Scene

LEVEL_HEIGHT = 3.0  # m above or below the road, beyond which a body is on another level

_STEEPEST = 0.2  # rise per metre that is allowed for while the road's grade is not known
_SLOPE_BASE = 3.0  # m of travel over which the grade is measured, where the rig sends none
_LARGEST_STEP = 50.0  # m; further between two states is a rig that moved the car
_SHARPEST_HILL = 200.0  # m; the radius of the sharpest crest or dip over which a body is followed
_ALIGNED = 0.5  # rad; traffic at a larger angle may be crossing on a bridge


def rise_from_road(scene: Scene, s: float, z: float | None) -> float:
    """How far a point is above the road at `s`, or below it if negative. It is 0 where that is not known.

    Without the road's own heights, the road is taken to keep the grade that it has under the car.
    """
    ego = scene.ego
    if z is None:
        return 0.0
    if (height := scene.road.height(s)) is not None:
        return z - height
    if ego.z is None:
        return 0.0
    if ego.slope is None:
        return math.copysign(max(abs(z - ego.z) - _STEEPEST * abs(s - ego.s), 0.0), z - ego.z)
    return z - ego.z - math.tan(ego.slope * math.cos(ego.heading)) * (s - ego.s)


def _follows_the_road(body: Body) -> bool:
    return body.lane is not None and abs(body.heading) < _ALIGNED


class Levels(NamedTuple):
    """What one scene leaves to the next."""

    anchor: tuple[float, float, float] | None = None  # the car's x, y and z, a few metres back
    slope: float | None = None  # measured from there
    on_road: frozenset[int | str] = frozenset()  # the bodies that were in a lane, on the car's level

    def separate(self, scene: Scene) -> "Levels":
        """Move the bodies of other levels to `scene.other_levels`, and fill in the car's slope."""
        anchor, slope = self._measure_slope(scene)
        if scene.ego.slope is None:
            scene.ego.slope = slope
        bodies, scene.objects = scene.objects, []
        for body in bodies:
            (scene.objects if self._is_level(scene, body) else scene.other_levels).append(body)
        is_sure = scene.ego.slope is not None
        on_road = frozenset(body.id for body in scene.objects if is_sure and _follows_the_road(body))
        return Levels(anchor, slope, on_road)

    def _is_level(self, scene: Scene, body: Body) -> bool:
        allowed = LEVEL_HEIGHT
        if body.id in self.on_road and scene.road.height(body.s) is None:
            # The grade ahead is only guessed, so a leader that drives onto a hill must not be lost.
            allowed += (body.s - scene.ego.s) ** 2 / (2.0 * _SHARPEST_HILL)
        return abs(rise_from_road(scene, body.s, body.z)) <= allowed

    def _measure_slope(self, scene: Scene) -> tuple[tuple[float, float, float] | None, float | None]:
        ego = scene.ego
        if ego.z is None:
            return None, None
        here = (ego.x, ego.y, ego.z)
        x, y, z = self.anchor or here
        ahead = (ego.x - x) * math.cos(ego.yaw) + (ego.y - y) * math.sin(ego.yaw)
        if math.hypot(ego.x - x, ego.y - y) > _LARGEST_STEP:
            return here, None
        if abs(ahead) < _SLOPE_BASE:
            return (x, y, z), self.slope
        return here, math.atan((ego.z - z) / ahead)
