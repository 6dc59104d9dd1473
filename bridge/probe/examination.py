"""One visit of the probe: it answers each message, keeps what it needs, and gives its findings."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise

from msgspec import structs

from bridge.core.intake import Intake, Tick
from bridge.core.safe_stop import SAFE_STOP_ACCEL
from bridge.core.scenes import Context, Frame, Scenes
from bridge.probe.consistency import check_motion, check_optional_keys, check_road, yaw_reading
from bridge.probe.findings import Finding
from bridge.probe.manoeuvre import DURATION, Manoeuvre
from bridge.probe.response import Response
from bridge.probe.track import Sample, Track
from bridge.recording.summary import Spread
from controllers import Vehicle
from hil.protocol import (
    VERSION,
    Command,
    EgoState,
    Human,
    Input,
    Refusal,
    RoadState,
    Source,
    State,
    decode,
    only_frame,
)

MAX_STATES = 20_000  # that are kept; later ones are still answered
MAX_OBJECTS = 20
_OPTIONAL = [name for name in EgoState.__struct_fields__ if name not in ("x", "y", "yaw", "vx")]


class Examination:
    def __init__(self, may_move: bool) -> None:
        self._vehicle = Vehicle()
        self._intake = Intake(lockstep=False)
        self._scenes = Scenes(self._vehicle)
        self._manoeuvre = Manoeuvre() if may_move else None
        self._ego: list[Sample] = []  # of one episode, as is all that follows
        self._objects: dict[int | str, list[Sample]] = defaultdict(list)
        self._commands: dict[float, tuple[float, float]] = {}
        self._arrivals: list[float] = []
        self._road_times: list[float] = []
        self._first_road: tuple[RoadState, int] | None = None  # and the number of its state
        self._episode = self._overtaken = 0
        self._refusals: Counter[str] = Counter()
        self._unknown_keys: set[str] = set()
        self._odd_human: Human | None = None
        self._command = self._compose(None, SAFE_STOP_ACCEL, 0.0)
        self.response: Response | None = None

    @property
    def is_done(self) -> bool:
        """Whether the steps are over, and the car has been brought to rest."""
        steps = self._manoeuvre
        if steps is None or steps.ended is None:
            return False
        return steps.speed < 0.2 or self._command.t - steps.ended > 20.0

    @property
    def size(self) -> tuple[float | None, float | None]:
        return self._ego[0].body.length, self._ego[0].body.width

    def answer(self, frames: list[bytes], now: float) -> Command | None:
        try:
            message, unknown_keys = decode(only_frame(frames))
        except Refusal as refusal:
            if str(refusal) in self._refusals or len(self._refusals) < 5:
                self._refusals[str(refusal)] += 1
            return structs.replace(
                self._command, status="invalid", detail=str(refusal), refused_seq=refusal.seq
            )
        if len(self._unknown_keys) < 20:
            self._unknown_keys.update(unknown_keys[:20])
        if (human := message.human) and not _is_plausible(human):
            self._odd_human = human
        if isinstance(message, Input):
            return None
        last, tick = self._intake.tick, self._intake.accept(message, now)
        if tick is None:
            self._overtaken += 1
            return None
        is_pause = last is not None and last.episode == tick.episode and last.state.t == message.t
        wanted = (self._command.accel, self._command.steer) if is_pause else self._take(tick)
        self._command = self._compose(message, *wanted)
        return self._command

    def parting(self) -> Command | None:
        """A last safe stop, where the probe ends in the middle of its steps."""
        if self._intake.tick is None or self._command.accel_source == "safe_stop":
            return None
        return self._compose(self._intake.tick.state, SAFE_STOP_ACCEL, 0.0)

    def findings(self) -> list[Finding]:
        found = [
            Finding("messages", "fault", f"{n:,} refused: {cause}") for cause, n in self._refusals.items()
        ]
        found += [
            Finding("keys", "warning", f"{key!r} is unknown, and ignored")
            for key in sorted(self._unknown_keys)
        ]
        if len(self._ego) < 5:
            return [
                *found,
                Finding("states", "fault", f"only {len(self._ego)} came with a new `t`. Is the rig running?"),
            ]
        track = Track(self._ego)
        found += [*self._timing(), *self._keys(), *check_motion("ego", track), *check_optional_keys(track)]
        found += [*self._road(track), *self._traffic(), *self._steps()]
        return found

    def _take(self, tick: Tick) -> tuple[float, float]:
        state = tick.state
        if tick.episode != self._episode and len(self._ego) < 5:  # too little to judge by: begin again
            self._episode, self._ego, self._arrivals, self._road_times = tick.episode, [], [], []
            self._objects.clear()
            self._first_road = None
            self._manoeuvre = self._manoeuvre and Manoeuvre()
        if tick.episode != self._episode or len(self._ego) >= MAX_STATES:
            return SAFE_STOP_ACCEL, 0.0
        sample = Sample(state.t, state.ego)
        self._ego.append(sample)
        self._arrivals.append(tick.arrival)
        if state.road is not None:
            self._road_times.append(state.t)
            self._first_road = self._first_road or (state.road, len(self._ego) - 1)
        for item in state.objects:
            if item.id in self._objects or len(self._objects) < MAX_OBJECTS:
                self._objects[item.id].append(Sample(state.t, item))
        if self._manoeuvre is None:
            return SAFE_STOP_ACCEL, 0.0
        scene = self._scenes.see(Frame.of(tick, Context(0.0, 0.0, None, None, False)))
        self._commands[state.t] = self._manoeuvre.command(sample, scene)
        return self._commands[state.t]

    def _compose(self, state: State | None, accel: float, steer: float) -> Command:
        episode, seq, t = (state.episode, state.seq, state.t) if state else (0, -1, 0.0)
        source: Source = "safe_stop" if accel == SAFE_STOP_ACCEL else "model"
        wheel, pedals = steer * self._vehicle.steering_ratio, self._vehicle.pedals(accel, 0.0)
        return Command(VERSION, episode, seq, t, steer, wheel, accel, *pedals, source, source, "ok")

    def _timing(self) -> Iterator[Finding]:
        period = statistics.median(later.t - sample.t for sample, later in pairwise(self._ego))
        intervals = [later - arrival for arrival, later in pairwise(self._arrivals)]
        pace = (self._ego[-1].t - self._ego[0].t) / max(sum(intervals), 1e-9)
        text = f"{1 / period:.4g} Hz by `t`, which runs at {pace:.3g} times the clock"
        if 0.9 < pace < 1.1:
            yield Finding(
                "rate", "ok" if 9.5 < 1 / period < 105 else "warning", f"{text}; 10 to 100 Hz is usual"
            )
            jitter = statistics.pstdev(intervals)
            text = f"{jitter * 1e3:.2f} ms; between states: {Spread.of(intervals)}"
            yield Finding("jitter", "ok" if jitter < 0.25 * period else "warning", text)
        else:
            yield Finding("rate", "warning", f"{text}. That is right only for `run --lockstep`")
        if self._overtaken:
            yield Finding("seq", "warning", f"{self._overtaken:,} states came after a newer one")

    def _keys(self) -> Iterator[Finding]:
        if missing := [key for key in _OPTIONAL if getattr(self._ego[-1].body, key) is None]:
            yield Finding(
                "keys", "ok", f"ego has no {', '.join(missing)}: they are estimated, or the vehicle's"
            )
        if human := self._odd_human:
            yield Finding("human", "fault", f"{human} is out of range. Send radians, and pedals from 0 to 1")

    def _road(self, track: Track) -> Iterator[Finding]:
        if self._first_road is None:
            yield Finding(
                "road", "warning", "is missing: models will see one straight lane along the first pose"
            )
            return
        road, number = self._first_road
        ego, reading = self._ego[number].body, yaw_reading(track)
        assert isinstance(ego, EgoState)
        yield from check_road(
            road, ego, reading.scale * ego.yaw + reading.shift, float(track.speed[:1].sum())
        )
        if max(b - a for a, b in pairwise([*self._road_times, self._ego[-1].t])) > 1.5:
            yield Finding(
                "road", "warning", "is not repeated every second, so a restarted bridge would lack it"
            )

    def _traffic(self) -> Iterator[Finding]:
        """One finding for each key: the worst among the objects."""
        found = [
            finding
            for samples in self._objects.values()
            for finding in check_motion("objects", Track(samples))
        ]
        worst_last = sorted(found, key=lambda finding: ("unchecked", "ok", "fault").index(finding.verdict))
        by_check = {finding.check: finding for finding in worst_last}
        if len(by_check) > 1:
            by_check.pop("objects", None)
        yield from by_check.values()

    def _steps(self) -> Iterator[Finding]:
        steps = self._manoeuvre
        if steps is None:
            yield Finding("commands", "unchecked", "signs, gains and delay need --move")
        elif steps.given_up or steps.began is None or steps.ended is None:
            reason = (
                steps.given_up or "the states or the time ran out first. Give it a straight road, and longer"
            )
            yield Finding("commands", "fault", f"could not be measured: {reason}")
        else:
            end = min(steps.ended, steps.began + 2.0 * DURATION)  # `t` may have leapt, by any amount
            during = [sample for sample in self._ego if steps.began <= sample.t <= end]
            if len(during) < 20:
                yield Finding("commands", "fault", "could not be measured: too few states came. Is `t` in s?")
                return
            self.response = Response(during, self._commands)
            yield from self.response.findings()


def _is_plausible(human: Human) -> bool:
    pedals = (human.throttle or 0.0, human.brake or 0.0)
    return min(pedals) >= -0.01 and max(pedals) <= 1.01 and abs(human.steering_wheel or 0.0) < 20.0
