"""A decider with a made-up model, and time as an argument."""

import msgspec

from bridge.core.authority import AdasSettings
from bridge.core.decider import Decider, Rules
from bridge.core.modes import ModeSettings
from bridge.core.runner import Step
from controllers import Vehicle
from hil.protocol import State
from tests.support import state


class Bench:
    """A decider at 100 Hz, whose clock follows the states."""

    def __init__(self, mode="model", adas=None, latch=False, lockstep=False, **control):
        control = ModeSettings(mode, **control)
        rules = Rules(
            control=control, adas=adas or AdasSettings(), latch_on_first_fault=latch, lockstep=lockstep
        )
        self.decider, self.seq, self.now = Decider("m", Vehicle(), rules), -1, 0.0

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


def person(wheel=0.0, throttle=0.0, brake=0.0):
    return {"steering_wheel": wheel, "throttle": throttle, "brake": brake}


def sources(command):
    return command.status, command.accel_source, command.steer_source
