import msgspec

from bridge.core.runner import Context, Frame, Runner
from controllers import Control, Controller, Vehicle
from controllers.registry import resolve
from hil.protocol import State
from tests.support import state


class Moody(Controller):
    def reset(self):
        self.steps = 0

    def step(self, scene):
        self.steps += 1
        if scene.t == 0.2:
            raise SystemExit("enough")
        return None if scene.t == 0.3 else Control(accel=self.steps)

    def outside_validity(self, scene):
        return "always"


def test_failures_become_faults_a_reason_is_noted_once_and_an_episode_resets():
    runner = Runner(resolve(f"{__file__}:Moody"), Vehicle())

    def step(seq, episode=1):
        context = Context(0.0, 0.0, None, None, False)
        return runner.step(Frame(seq, episode, msgspec.convert(state(seq), State), None, context))

    first, second, raised, nonsense, anew = step(0), step(1), step(2), step(3), step(0, episode=2)
    assert (first.notes, second.notes, anew.notes) == (["always"], [], [])
    assert raised.fault.startswith("raised SystemExit: enough") and "NoneType" in nonsense.fault
    assert (first.accel, second.accel, anew.accel) == (1.0, 2.0, 1.0)


def test_a_runner_that_looks_as_another_goes_on_from_its_scene_and_leaves_it_alone():
    def frame(seq):
        context = Context(0.0, 0.0, None, None, False)
        return Frame(seq, 1, msgspec.convert(state(seq), State), None, context)

    real, stand_in = (Runner(resolve("idm"), Vehicle()) for _ in range(2))
    real.step(frame(0))
    stand_in.look_as(real)
    stand_in.step(frame(5))
    real.step(frame(1))
    assert (stand_in.scene.dt, real.scene.dt) == (0.5, 0.1)
    assert stand_in.scene.road is real.scene.road
