"""Sorting what arrives: episodes, overtaken states, and what stands from one state to the next."""

import math
from collections import deque
from typing import Generic, TypeVar

from msgspec import Struct, structs

from hil.perception import first_road
from hil.protocol import Adas, Human, Inputs, RoadState, State, Task
from hil.timing import OVERTAKEN_WITHIN

T = TypeVar("T")

INPUT_LIFETIME = 0.25  # s
TIME_TOLERANCE = 1e-9  # s; so that 25 steps of 0.01 s are not taken for more than 0.25 s


class Tick(Struct, gc=False, eq=False):
    """A state that was accepted, with what stood when it arrived."""

    number: int  # from 1, through the whole run
    episode: int  # counted by the bridge from 1, whatever the rig calls it
    state: State
    road: RoadState  # the same object for as long as the road is the same
    task: Task
    arrival: float
    size: int = 0  # bytes of its message, where that is known


class Expiring(Generic[T]):
    """An input that stands for a quarter of a second."""

    def __init__(self) -> None:
        self.value: T | None = None
        self.since: float | None = None

    def set(self, value: T | None, now: float | None) -> None:
        self.value, self.since = value, now

    def get(self, now: float) -> T | None:
        if self.value is None:
            return None
        if self.since is None:
            self.since = now
        elif now - self.since > INPUT_LIFETIME + TIME_TOLERANCE:
            self.value = None
        return self.value


class Intake:
    def __init__(self, lockstep: bool) -> None:
        self.lockstep = lockstep
        self.tick: Tick | None = None
        self._task = Task()
        self._task_from_outside = Task()  # the keys that the rig did not set: they outlast an episode
        self._wheel: Expiring[float] = Expiring()
        self._pedals: Expiring[tuple[float, float]] = Expiring()
        self._adas: Expiring[Adas] = Expiring()

    def is_repeat(self, state: State) -> bool:
        """In lockstep, whether the rig has sent its last state again."""
        if not self.lockstep or self.tick is None:
            return False
        last = self.tick.state
        return state.seq == last.seq and state.t == last.t and state.episode == last.episode

    def accept(self, state: State, now: float) -> Tick | None:
        """Take a state in. None means that it was merely overtaken by a newer one."""
        last = self.tick
        if last is not None and state.episode == last.state.episode:
            behind = last.state.t - state.t
            if not self.lockstep and state.seq < last.state.seq and 0.0 <= behind < OVERTAKEN_WITHIN:
                return None
            goes_on = behind <= 0.0
        else:
            goes_on = False
        if last is not None and goes_on:
            episode = last.episode
            is_same = state.road is None or state.road is last.road or state.road == last.road
            road = state.road if state.road and not is_same else last.road
        else:
            episode, road = (last.episode + 1 if last else 1), state.road or first_road(state.ego)
            self._begin_episode()
        if state.task is not None:
            self._task = _merged(self._task, state.task)
            self._task_from_outside = _without(self._task_from_outside, state.task)
        self._hear(state, state.t if self.lockstep else now)
        self.tick = Tick(last.number + 1 if last else 1, episode, state, road, self._task, now)
        return self.tick

    def join(self, message: Inputs, now: float) -> None:
        """Take in a device's input. In lockstep its lifetime begins with the next state."""
        if message.task is not None:
            self.set_task(message.task)
        self._hear(message, None if self.lockstep else now)

    def set_task(self, task: Task) -> None:
        self._task = _merged(self._task, task)
        self._task_from_outside = _merged(self._task_from_outside, task)

    def human(self, now: float) -> Human | None:
        """The person's input in force. The wheel and the pedals expire apart, as they can be two devices."""
        wheel, pedals = self._wheel.get(now), self._pedals.get(now)
        if wheel is None and pedals is None:
            return None
        return Human(wheel, *pedals) if pedals else Human(wheel)

    def adas(self, now: float) -> Adas | None:
        return self._adas.get(now)

    def _hear(self, message: Inputs, now: float | None) -> None:
        if (human := message.human) is not None:
            if human.steering_wheel is not None:
                self._wheel.set(human.steering_wheel, now)
            if human.throttle is not None or human.brake is not None:
                self._pedals.set((human.throttle or 0.0, human.brake or 0.0), now)
        if message.adas is not None:
            self._adas.set(message.adas, now)

    def _begin_episode(self) -> None:
        self._task = self._task_from_outside
        if self.lockstep:  # the clock itself has started again
            for held in (self._wheel, self._pedals, self._adas):
                if held.since is not None:
                    held.set(None, None)


class Period:
    """The time between states: given, or else the median of recent arrivals."""

    FIRST = 0.1  # s
    SHORTEST, LONGEST = 0.01, 1.0
    BURST = 0.002  # s; states closer than this were queued somewhere, and say nothing of the rate

    def __init__(self, rate: float | None) -> None:
        self.seconds = self.FIRST if rate is None else 1.0 / rate
        self._is_given = rate is not None
        self._last_arrival = -math.inf
        self._intervals: deque[float] = deque(maxlen=9)

    def note_arrival(self, now: float) -> None:
        interval, self._last_arrival = now - self._last_arrival, now
        if self._is_given or not self.BURST <= interval < math.inf:
            return
        self._intervals.append(interval)
        if len(self._intervals) >= 3:
            median = sorted(self._intervals)[len(self._intervals) // 2]
            self.seconds = min(max(median, self.SHORTEST), self.LONGEST)


def _merged(task: Task, new: Task) -> Task:
    return structs.replace(
        task, **{key: value for key, value in structs.asdict(new).items() if value is not None}
    )


def _without(task: Task, new: Task) -> Task:
    return structs.replace(
        task, **{key: None for key, value in structs.asdict(new).items() if value is not None}
    )
