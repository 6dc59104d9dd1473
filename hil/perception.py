"""From a rig's states to the scenes that a model sees."""

import math

from controllers.bounds import LARGEST_ACCEL, within
from controllers.road import Road, wrap
from controllers.scene import Applied, Body, Ego, Scene
from controllers.vehicle import Vehicle
from hil.levels import Levels
from hil.protocol import EgoState, ObjectState, RoadState, State, Task
from hil.roads import read_road
from hil.signs import NO_SUCH_LANE, lacks_its_lanes, place_signs

SIZES = {
    "car": (4.5, 1.8),
    "truck": (12.0, 2.5),
    "cyclist": (1.9, 0.5),
    "pedestrian": (0.5, 0.5),
    "obstacle": (1.0, 1.0),
    "motorcycle": (2.2, 0.8),
    "bus": (12.0, 2.55),
}
"""Length and width in m, for objects that come without."""

_SMOOTHING = 0.1  # s; time constant of every estimate made from differences
_LARGEST_YAW_RATE = 10.0  # rad/s
_LARGEST_SLIP = 0.3  # lateral speed / forward speed
_OWN_LINE, _OWN_HEADING, _OWN_SPEED = 0.5, 0.2, 1.0  # m, rad and m/s within which an object is the car itself


def first_road(ego: EgoState) -> RoadState:
    """The road of an episode that has none: one straight lane along the first pose."""
    return RoadState([ego.x, ego.x + 1000.0 * math.cos(ego.yaw)], [ego.y, ego.y + 1000.0 * math.sin(ego.yaw)])


class Perception:
    """Builds the scenes of one episode, estimating what the states leave out from those before."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.warnings: tuple[str, ...] = ()  # what was wrong with the last state
        self._vehicle = vehicle
        self._levels = Levels()
        self._road_state: RoadState | None = None
        self._road_warnings: tuple[str, ...] = ()
        self._last: Scene | None = None

    def see(
        self,
        state: State,
        applied: Applied,
        road: RoadState | None = None,
        task: Task | None = None,
        warning: bool = False,
    ) -> Scene:
        """The scene for a state. `road` and `task` are those in force, where the state has none."""
        last = self._last
        road_state = state.road or road or self._road_state or first_road(state.ego)
        if last is not None and (road_state is self._road_state or road_state == self._road_state):
            geometry = last.road
        else:
            geometry = self._read(road_state, state.ego)
        dt = max(state.t - last.t, 0.0) if last else 0.0
        ego = self._ego(state.ego, geometry, dt, applied)
        task = task or state.task or Task()
        objects = self._objects(state.objects, geometry, ego, dt) if state.objects else []
        scene = Scene(
            state.t, dt, ego, geometry, objects, self._vehicle, applied,
            task.desired_speed, task.target_lane, warning,
        )  # fmt: skip
        self.warnings = self._road_warnings
        if ego.z is not None or road_state.z is not None:
            self._levels = self._levels.separate(scene)
            self.warnings += self._levels.warnings
        self._drop_own_car(scene)
        if state.signs or (last and (last.signs or last.lane_limits)):
            place_signs(state.signs, scene, last)
            if any(lacks_its_lanes(sign, scene) for sign in scene.signs):
                self.warnings += (NO_SUCH_LANE,)
        self._road_state, self._last = road_state, scene
        return scene

    def _read(self, given: RoadState, ego: EgoState) -> Road:
        """Where the points show no road, the car is to stop on the last one, or else straight ahead."""
        road, self._road_warnings, is_usable = read_road(given)
        if is_usable:
            return road
        known = self._last.road if self._last else Road.straight(ego.x, ego.y, ego.yaw)
        return known.with_top_speed(0.0)

    def _drop_own_car(self, scene: Scene) -> None:
        """Some rigs list every vehicle. A body that was seen outside the car has hit it, and stays."""
        ego = scene.ego
        for body in scene.objects:
            if abs(body.s - ego.s) >= ego.half_along or not _moves_with(body, ego):
                continue
            if self._last is None or all(other.id != body.id for other in self._last.objects):
                scene.objects = [other for other in scene.objects if other is not body]
                self.warnings += ("`objects` lists the car itself, which is ignored there",)
                return

    def _ego(self, given: EgoState, road: Road, dt: float, applied: Applied) -> Ego:
        x, y, yaw, vx = given.x, given.y, given.yaw, given.vx
        vy, yaw_rate, ax, near = given.vy, given.yaw_rate, given.ax, None
        if self._last is not None:
            last = self._last.ego
            if road is self._last.road and abs(x - last.x) + abs(y - last.y) < 50.0:
                near = last.s
            turned = math.remainder(yaw - last.yaw, math.tau)
            if ax is None:
                ax = _smoothed_rate(last.ax, vx - last.vx, dt, LARGEST_ACCEL)
            if yaw_rate is None:
                yaw_rate = _smoothed_rate(last.yaw_rate, turned, dt, _LARGEST_YAW_RATE)
            if vy is None:
                middle = last.yaw + 0.5 * turned
                sideways = (y - last.y) * math.cos(middle) - (x - last.x) * math.sin(middle)
                vy = _smoothed_rate(last.vy, sideways, dt, _LARGEST_SLIP * abs(vx))
        vy = vy or 0.0
        length = self._vehicle.length if given.length is None else given.length
        width = self._vehicle.width if given.width is None else given.width
        s, offset, road_heading = road.locate(x, y, near, yaw)
        if road.lap:
            s %= road.lap
        return Ego(
            "ego", "car", x, y, yaw, vx, vy, within(ax or 0.0, LARGEST_ACCEL), length, width, s, offset,
            *_along_road(yaw - road_heading, vx, vy, length, width), road.lane_at(s, offset),
            within(yaw_rate or 0.0, _LARGEST_YAW_RATE),
            applied.steer if given.steer is None else within(given.steer, 1.5), given.slope, z=given.z,
        )  # fmt: skip

    def _objects(self, given: list[ObjectState], road: Road, ego: Ego, dt: float) -> list[Body]:
        before = {body.id: body for body in self._last.objects} if self._last else {}
        cos, sin = math.cos(ego.yaw - ego.heading), math.sin(ego.yaw - ego.heading)
        # This loop is most of a tick, so it is written out where a call would read better.
        bodies, locate, lane_at, known_to = [], road.locate, road.lane_at, road.length
        first_guess, most_change = ego.s - ego.x * cos - ego.y * sin, LARGEST_ACCEL * dt
        share = -math.expm1(-dt / _SMOOTHING)
        lap = road.lap
        for item in given:
            x, y, yaw, vx, vy, ax = item.x, item.y, item.yaw, item.vx, item.vy or 0.0, item.ax
            if ax is not None:
                ax = within(ax, LARGEST_ACCEL)
            elif (last := before.get(item.id)) is None:
                ax = 0.0
            else:
                ax = last.ax + (within(vx - last.vx, most_change) / dt - last.ax) * share if dt else last.ax
            length, width = item.length, item.width
            if length is None or width is None:
                usual = SIZES[item.kind]
                length, width = usual[0] if length is None else length, usual[1] if width is None else width
            s, offset, road_heading = locate(x, y, first_guess + x * cos + y * sin)
            if lap:
                s = ego.s + math.remainder(s - ego.s, lap)
            heading, along, across, half_along, half_across = _along_road(
                yaw - road_heading, vx, vy, length, width
            )
            body = Body(
                item.id, item.kind, x, y, yaw, vx, vy, ax, length, width, s, offset,
                heading, along, across, half_along, half_across, lane_at(s, offset),
            )  # fmt: skip
            body.z = item.z
            if ego.s < known_to < s and _comes_round_a_bend(body):
                body.lane = None
            bodies.append(body)
        return bodies


def _moves_with(body: Body, ego: Ego) -> bool:
    return (
        abs(body.offset - ego.offset) < _OWN_LINE
        and abs(wrap(body.yaw - ego.yaw)) < _OWN_HEADING
        and abs(body.vx - ego.vx) < _OWN_SPEED
    )


def _comes_round_a_bend(body: Body) -> bool:
    """Beyond the last point we assume a straight road. Oncoming traffic at a slant shows that it is not."""
    return body.speed_along < -1.0 and 0.02 < abs(body.speed_across / body.speed_along) < 1.0


def _along_road(
    heading: float, vx: float, vy: float, length: float, width: float
) -> tuple[float, float, float, float, float]:
    """A body's heading, speed along and across the road, and half extent along and across it."""
    cos, sin = math.cos(heading), math.sin(heading)
    lengthwise, sideways = 0.5 * abs(cos), 0.5 * abs(sin)
    return (
        math.remainder(heading, math.tau),
        vx * cos - vy * sin,
        vx * sin + vy * cos,
        length * lengthwise + width * sideways,
        length * sideways + width * lengthwise,
    )


def _smoothed_rate(estimate: float, change: float, dt: float, limit: float) -> float:
    if dt <= 0.0:
        return estimate
    return estimate - (within(change / dt, limit) - estimate) * math.expm1(-dt / _SMOOTHING)
