"""One model's step: from what it is given to what is recorded. Workers, replay and offline runs share it."""

import copy

from msgspec import Struct

from bridge.core.intake import Tick
from controllers import Applied, Scene, Vehicle
from controllers.base import Signal
from controllers.driver import Driver, NonsenseError
from controllers.registry import Recipe, explain
from hil.perception import Perception
from hil.protocol import RoadState, State, Task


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
    road: RoadState | None  # None: the same as in the frame before
    context: Context

    @classmethod
    def of(cls, tick: Tick, context: Context) -> "Frame":
        return cls(tick.number, tick.episode, tick.state, tick.road, context)


class Step(Struct, omit_defaults=True, gc=False):
    """What one model made of one state."""

    tick: int
    context: Context
    accel: float | None = None
    steer: float | None = None
    signals: dict[str, Signal] = {}
    fault: str | None = None
    notes: list[str] = []  # reasons why the scene is outside the model's range, each given once
    model: int = 0  # 0 is the driver; shadows follow in the order given
    life: int = 0  # how often the model had been restarted
    seconds: float = 0.0  # the time that the step took


class Runner:
    """Steps a model through the frames it is given, and turns its failures into faults."""

    def __init__(self, recipe: Recipe, vehicle: Vehicle) -> None:
        self.driver = Driver(recipe)
        self.scene: Scene | None = None
        self._vehicle = vehicle
        self._perception = Perception(vehicle)
        self._episode: int | None = None
        self._noted: set[str] = set()

    def look_as(self, other: "Runner") -> None:
        """Go on from what another has seen, without changing that."""
        self._perception, self._episode = copy.copy(other._perception), other._episode

    def step(self, frame: Frame) -> Step:
        try:
            return self._step(frame)
        except NonsenseError as error:
            fault = str(error)
        except (Exception, SystemExit, KeyboardInterrupt) as error:
            fault = f"raised {explain(error)}"
        return Step(frame.tick, frame.context, fault=fault.encode(errors="replace").decode())

    def _step(self, frame: Frame) -> Step:
        context, begins_anew = frame.context, self._episode not in (None, frame.episode)
        self._episode = frame.episode
        if begins_anew:
            self._perception = Perception(self._vehicle)
        applied = Applied(context.applied_accel, context.applied_steer)
        task = Task(context.desired_speed, context.target_lane)
        self.scene = self._perception.see(frame.state, applied, frame.road, task, context.warning)
        if begins_anew:
            self.driver.reset()
        accel, steer, signals = self.driver.step(self.scene)
        step = Step(frame.tick, context, accel, steer, signals)
        for reason in self.driver.outside_validity(self.scene):
            if reason not in self._noted and len(self._noted) < 100:
                self._noted.add(reason)
                step.notes.append(reason)
        return step
