"""A decider with a made-up model, and time as an argument."""

import msgspec

from bridge.core.authority import AdasSettings
from bridge.core.decider import Rules
from bridge.core.injection import decider_for
from bridge.core.modes import ModeSettings
from bridge.core.runner import Step
from controllers import Vehicle
from hil.protocol import Input, State
from tests.support import state


class Bench:
    """A decider at 100 Hz, whose clock follows the states."""

    def __init__(
        self, mode="model", adas=None, latch=False, lockstep=False, vehicle=None, rules=None, **control
    ):
        """`rules` holds further keys of `Rules`, as a settings file gives them."""
        rules = msgspec.structs.replace(
            msgspec.convert(rules or {}, Rules),
            control=ModeSettings(mode, **control),
            adas=adas or AdasSettings(),
            latch_on_first_fault=latch,
            lockstep=lockstep,
        )
        self.decider = decider_for("m", vehicle or Vehicle(), rules)
        self.seq = -1
        self.now = 0.0

    def join(self, **keys):
        """A device's input."""
        self.decider.join(msgspec.convert({"v": 1, "type": "input", **keys}, Input), self.now)

    def accept(self, **keys):
        return self.decider.accept(msgspec.convert(state(**keys), State), self.now)

    def tick(self, model=(1.0, 0.0), dt=0.01, **keys):
        """`model` is its output, a fault's text, or None where it is late."""
        self.seq, self.now = self.seq + 1, self.now + dt
        tick = self.accept(**{"seq": self.seq, "t": self.now} | keys)
        if model is not None:
            step = Step(tick.number, self.decider.context(tick, self.now))
            step.accel, step.steer, step.fault = (
                (None, None, model) if isinstance(model, str) else (*model, None)
            )
            self.decider.model_stepped(tick, step, self.now)
        return self.decider.decide(tick, self.now)

    def ticks(self, count, *arguments, **keys):
        return [self.tick(*arguments, **keys) for _ in range(count)]

    def noted(self, kind):
        return [event for event in self.decider.events if event.kind == kind]


def at(x, vx=25.0, yaw=0.0, **more):
    """A state's `ego`."""
    return {"x": x, "y": 0.0, "yaw": yaw, "vx": vx, **more}


def person(wheel=0.0, throttle=0.0, brake=0.0):
    return {"steering_wheel": wheel, "throttle": throttle, "brake": brake}


def sources(command):
    return command.status, command.accel_source, command.steer_source
