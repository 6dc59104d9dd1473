"""From ticks to scenes, episode after episode. Every model and every reader gets its scenes here."""

import copy

from msgspec import Struct, structs

from bridge.core.intake import Tick
from controllers import Applied, Scene, Vehicle
from hil.perception import Perception
from hil.protocol import RoadState, State, Task, encode


class Context(Struct, array_like=True, gc=False):
    """What a model is told beside the state and the road."""

    applied_accel: float
    applied_steer: float
    desired_speed: float | None
    target_lane: int | None
    warning: bool


class Frame(Struct, array_like=True, gc=False):
    tick: int
    episode: int
    state: State
    road: RoadState | None  # None: the same as in the frame before, whatever its episode
    context: Context

    @classmethod
    def of(cls, tick: Tick, context: Context) -> "Frame":
        return cls(tick.number, tick.episode, tick.state, tick.road, context)


class Framer:
    """Encodes the frames for one worker. A road goes only when it has changed, as it is most of a message."""

    def __init__(self) -> None:
        self._known_road: RoadState | None = None

    def frame(self, tick: Tick, context: Context) -> bytes:
        state = tick.state if tick.state.road is None else structs.replace(tick.state, road=None)
        road = None if tick.road is self._known_road else tick.road
        self._known_road = tick.road
        return encode(Frame(tick.number, tick.episode, state, road, context))


class Scenes:
    def __init__(self, vehicle: Vehicle) -> None:
        self.episode: int | None = None
        self._vehicle = vehicle
        self._perception = Perception(vehicle)
        self._road: RoadState | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was wrong with the last state."""
        return self._perception.warnings

    def see(self, frame: Frame) -> Scene:
        if frame.episode != self.episode:
            self.episode = frame.episode
            self._perception = Perception(self._vehicle)
        self._road = frame.road or self._road
        context = frame.context
        applied = Applied(context.applied_accel, context.applied_steer)
        task = Task(context.desired_speed, context.target_lane)
        return self._perception.see(frame.state, applied, self._road, task, context.warning)

    def copy(self) -> "Scenes":
        """One that goes on from the same past, and does not change this one."""
        other = copy.copy(self)
        other._perception = copy.copy(self._perception)
        return other
