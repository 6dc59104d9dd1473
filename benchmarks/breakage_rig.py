"""The rig of `breakage.py`. It never waits for an answer, and notes when each state left and was answered."""

import bisect
import functools
import itertools
import math
from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

import msgpack
import msgspec
import zmq

from bridge.bench.traffic import Load, states
from hil.protocol import MAX_OBJECTS, MAX_ROAD_POINTS, Command

RATE = 100.0  # Hz
DEADLINE = 0.8 / RATE
PATIENCE = 20.0  # s for the bridge to answer the first state, and to catch up with the last

_decode = msgspec.msgpack.Decoder(Command).decode
_MAP = 0x80  # plus the number of keys, the first byte of a small msgpack map


@functools.cache
def _drive(count: int) -> list[bytes]:
    return states(count, RATE, Load())


@functools.cache
def _heavy_parts() -> list[bytes]:
    """The keys `road` and `objects` at the protocol's limits, in three versions so that no cache helps."""
    state, parts = msgpack.unpackb(states(1, RATE, Load(MAX_OBJECTS, MAX_ROAD_POINTS))[0]), []
    for width in (3.5, 3.51, 3.52):
        edges = [[width * (i - 0.5)] * MAX_ROAD_POINTS for i in range(13)]
        lanes = [{"right": right, "left": left} for right, left in itertools.pairwise(edges)]
        parts.append(msgpack.packb({"road": state["road"] | {"lanes": lanes}, "objects": state["objects"]}))
    return parts


def enlarged(message: bytes) -> bytes:
    """The same car in a state of just under 1 MiB."""
    light = {key: value for key, value in msgpack.unpackb(message).items() if key not in ("road", "objects")}
    heavy = memoryview(_heavy_parts()[light["seq"] % 3])[1:]
    return b"".join((bytes([_MAP + len(light) + 2]), msgpack.packb(light)[1:], heavy))


class Answer(NamedTuple):
    time: float
    seq: int
    status: str


class Rig:
    """A state's `t` is its `seq` at 100 Hz, so a flood is a simulator that has lost its pacing."""

    def __init__(self, context: zmq.Context, state: str, command: str, most_states: int, queue: int) -> None:
        self.sent: list[float] = []  # when, by `seq`
        self.answers: list[Answer] = []  # the first to each state; a refusal or a stale command is none
        self._messages = _drive(most_states)
        _heavy_parts()
        self.states, self.device = context.socket(zmq.PUB), context.socket(zmq.PUB)
        self._commands = context.socket(zmq.SUB)
        self._commands.subscribe(b"")
        self.states.sndhwm = queue
        for own, endpoint in ((self.states, state), (self.device, state), (self._commands, command)):
            own.connect(endpoint)

    def greet(self) -> None:
        """Send the first state until both links are up."""
        self.sent.append(perf_counter())
        while not self.answers:
            if perf_counter() > self.sent[0] + PATIENCE:
                raise SystemExit("The bridge does not answer.")
            self.states.send(self._messages[0])
            self._listen(perf_counter() + 0.05)

    def drive(
        self,
        seconds: float,
        times: int = 1,
        change: Callable[[bytes], bytes] = bytes,
        beside: bytes | None = None,
    ) -> None:
        """Send at `times` the rate, or as near to it as can be. With `beside`, a device floods with that."""
        began = perf_counter()
        for number in range(round(seconds * RATE * times)):
            self._listen(began + number / (RATE * times))
            if beside is not None:
                self.device.send(beside, copy=False)
            if beside is None or number % times == 0:
                message = change(self._messages[len(self.sent)])
                self.sent.append(perf_counter())
                self.states.send(message, copy=False)
            if perf_counter() > began + seconds:
                break
        self._listen(began + seconds)

    def catch_up(self, must_be_ok: bool) -> bool:
        """Go on at the usual rate until the newest state is answered. Returns whether that came about."""
        give_up = perf_counter() + PATIENCE
        while perf_counter() < give_up:
            self.drive(1.0 / RATE)
            _, seq, status = self.answers[-1]
            if seq == len(self.sent) - 1 and (status == "ok" or not must_be_ok):
                return True
        return False

    def longest_gap(self, first: int) -> float:
        """The longest time without a new answer, from this state's leaving until the last one's."""
        began, ended = self.sent[first], self.sent[-1]
        times = [began, *(answer.time for answer in self.answers if began < answer.time < ended), ended]
        return max(later - earlier for earlier, later in itertools.pairwise(times))

    def share_late(self, first: int, end: int) -> float:
        """Of these states, those with no `ok` answer to them, or to a newer one, by their deadline."""
        late = 0
        for seq in range(first, end):
            place = bisect.bisect_left(self.answers, seq, key=lambda answer: answer.seq)
            time, _, status = self.answers[place] if place < len(self.answers) else (math.inf, 0, "")
            late += time - self.sent[seq] > DEADLINE or status != "ok"
        return late / (end - first)

    def _listen(self, until: float) -> None:
        while self._commands.poll(max(math.ceil(1e3 * (until - perf_counter())), 0)):
            command = _decode(self._commands.recv())
            is_new = not self.answers or command.seq > self.answers[-1].seq
            if is_new and command.status not in ("invalid", "stale"):
                self.answers.append(Answer(perf_counter(), command.seq, command.status))
