"""Sorting what arrives: episodes, overtaken states, and what stands from one state to the next."""

import math
from collections import deque
from typing import Generic, TypeVar

from msgspec import Struct, structs

from controllers.bounds import within
from hil.perception import first_road
from hil.protocol import Adas, Human, Inputs, RoadState, State, Task
from hil.timing import OVERTAKEN_WITHIN, clock_slipped

T = TypeVar("T")

INPUT_LIFETIME = 0.25  # s
TIME_TOLERANCE = 1e-9  # s; so that 25 steps of 0.01 s are not taken for more than 0.25 s
OUTPUT_LIFETIME = 0.25  # s from the state that a model saw

_LEAST_TRAVEL = 0.5  # m with an unchanged `t`; less may be a paused rig's noise
_CRAWL = 1.0  # m/s
_STALL = 4.0  # times too slow


class Tick(Struct, gc=False, eq=False):
    """A state that was accepted, with what stood when it arrived."""

    number: int  # from 1, through the whole run
    episode: int  # counted by the bridge from 1, whatever the rig calls it
    state: State  # its `t` never falls within an episode
    road: RoadState  # the same object for as long as the road is the same
    task: Task
    arrival: float
    size: int = 0  # bytes of its message, where that is known
    slip: float | None = None  # the `t` that was sent, where that had stepped back
    stuck_for: float = 0.0  # s that the car has driven beyond what `t` says, since that last ran
    is_stuck: bool = False  # that is too long for a pause or a coarse clock

    @property
    def sent_t(self) -> float:
        return self.state.t if self.slip is None else self.slip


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
    """`first_rules` reads a recording as the bridge that made it did: see `Provenance.intake`."""

    def __init__(self, lockstep: bool, *, first_rules: bool = False) -> None:
        self.lockstep = lockstep
        self.tick: Tick | None = None
        self._first_rules = first_rules
        self._step = 0.0  # s by which `t` last rose, when it ran as it should
        self._task = Task()
        self._task_of_rig = Task()
        self._task_from_outside = Task()  # the keys that the rig did not set: they outlast an episode
        self._wheel: Expiring[float] = Expiring()
        self._pedals: Expiring[tuple[float, float]] = Expiring()
        self._adas: Expiring[Adas] = Expiring()

    def is_repeat(self, state: State) -> bool:
        """In lockstep, whether the rig has sent its last state again."""
        if not self.lockstep or (last := self.tick) is None:
            return False
        return state.seq == last.state.seq and state.t == last.sent_t and state.episode == last.state.episode

    def accept(self, state: State, now: float) -> Tick | None:
        """Take a state in. None means that it was merely overtaken by a newer one."""
        last = self.tick
        if last is not None and self._is_overtaken(state, last):
            return None
        if last is not None and self._goes_on(state, last):
            is_same = state.road is None or state.road is last.road or state.road == last.road
            road = state.road if state.road and not is_same else last.road
            tick = Tick(last.number + 1, last.episode, state, road, self._task, now)
            if self._has_stalled(state, last):
                _stand_still(tick, last)
            else:
                self._step = state.t - last.state.t
        else:
            number, episode = (last.number + 1, last.episode + 1) if last else (1, 1)
            self._begin_episode()
            tick = Tick(number, episode, state, state.road or first_road(state.ego), self._task, now)
        if state.task is not None:
            tick.task = self._hear_task(state.task)
        self._hear(state, tick.state.t if self.lockstep else now)
        self.tick = tick
        return tick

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

    def _is_overtaken(self, state: State, last: Tick) -> bool:
        is_earlier = state.episode == last.state.episode and state.seq < last.state.seq
        return is_earlier and not self.lockstep and 0.0 <= last.state.t - state.t < OVERTAKEN_WITHIN

    def _goes_on(self, state: State, last: Tick) -> bool:
        if state.episode != last.state.episode:
            return False
        if state.t >= last.sent_t:
            return True
        if self._first_rules or state.seq <= last.state.seq:
            return False
        return clock_slipped(state.t, last.sent_t, state.ego.advance_from(last.state.ego))

    def _has_stalled(self, state: State, last: Tick) -> bool:
        """Whether `t` has not risen, or by far less than its usual step and the car's motion call for."""
        step = _STALL * (state.t - last.state.t)
        if step <= 0.0:
            return True
        return step < self._step and (last.is_stuck or step < _time_driven(state, last))

    def _hear_task(self, task: Task) -> Task:
        """Rigs repeat their task, so only a changed key replaces what a device or an operator has set."""
        if task != self._task_of_rig or self._first_rules:
            before = Task() if self._first_rules else self._task_of_rig
            news = Task(**{k: v for k, v in structs.asdict(task).items() if v != getattr(before, k)})
            self._task_of_rig = _merged(before, news)
            self._task = _merged(self._task, news)
            self._task_from_outside = _without(self._task_from_outside, news)
        return self._task

    def _hear(self, message: Inputs, now: float | None) -> None:
        if (human := message.human) is not None:
            if human.steering_wheel is not None:
                self._wheel.set(human.steering_wheel, now)
            if human.throttle is not None or human.brake is not None:
                self._pedals.set((human.throttle or 0.0, human.brake or 0.0), now)
        if message.adas is not None:
            self._adas.set(message.adas, now)

    def _begin_episode(self) -> None:
        self._step = 0.0
        self._task_of_rig = Task()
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


def _stand_still(tick: Tick, last: Tick) -> None:
    """Complete a tick whose `t` has not risen: a pause, a slip of the clock, or a clock that is stuck."""
    state = tick.state
    if state.t < last.state.t:
        tick.slip = state.t
        tick.state = structs.replace(state, t=last.state.t)
    allowed = max(OUTPUT_LIFETIME, _LEAST_TRAVEL / max(abs(state.ego.vx), _CRAWL))
    unexplained = _time_driven(state, last) - (tick.state.t - last.state.t)
    # One jump is somebody placing the car during a pause, so it takes three states to pass the limit.
    tick.stuck_for = last.stuck_for + within(unexplained, 0.45 * allowed)
    tick.is_stuck = last.is_stuck or abs(tick.stuck_for) > allowed


def _time_driven(state: State, last: Tick) -> float:
    """The time between two states, going by the car's positions and speed."""
    return state.ego.advance_from(last.state.ego) / max(abs(state.ego.vx), _CRAWL)


def _merged(task: Task, new: Task) -> Task:
    return structs.replace(
        task, **{key: value for key, value in structs.asdict(new).items() if value is not None}
    )


def _without(task: Task, new: Task) -> Task:
    return structs.replace(
        task, **{key: None for key, value in structs.asdict(new).items() if value is not None}
    )
