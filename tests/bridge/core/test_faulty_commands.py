"""What injected faults make of commands and of a system's requests: "Faults" in docs/adas-testing.md."""

import pytest

from hil.protocol import Refusal
from tests.bridge.core.bench import Bench, person, sources


def faulty(on, kind, mode="model", seed=0, **keys):
    return Bench(mode, rules={"faults": {"f": {"on": on, "kind": kind, **keys}}, "seed": seed})


def test_a_lost_command_repeats_the_last_and_is_marked_unless_it_is_a_safe_stop():
    bench = faulty("command", "loss", start=0.1, end=0.45)
    assert not bench.decider.is_lost
    found = []
    for model in ((1.0, 0.0), (0.5, 0.0), (0.2, 0.0), "raised", (-1.0, 0.0), (-2.0, 0.0)):
        found.append((bench.tick(model, dt=0.1).accel, bench.decider.is_lost))
    assert found == [(1.0, False), (1.0, True), (1.0, True), (-3.0, False), (-3.0, True), (-2.0, False)]


def test_a_delayed_command_is_not_lost():
    bench = faulty("command", "delay", seconds=0.3)
    bench.tick()
    assert not bench.decider.is_lost


def test_a_changed_command_keeps_its_sources_and_gets_pedals_and_a_wheel_that_agree():
    weaker = faulty("command", "bias", "human", signal="accel", size=-3).tick(human=person(throttle=0.5))
    assert (weaker.accel, weaker.throttle, weaker.brake) == (-1.0, 0.0, 0.1)
    bent = faulty("command", "bias", "human", signal="steer", size=0.1).tick(human=person())
    assert (bent.steer, bent.steering_wheel) == (0.1, 1.5)
    assert sources(weaker) == sources(bent) == ("ok", "human", "human")


def test_the_safe_stop_after_ten_lost_states_answers_each_state_and_says_why():
    command = faulty("state", "loss").ticks(10, dt=0.125, adas={"accel": -5.0})[-1]
    assert (command.status, command.seq, command.t, command.accel) == ("stale", 9, 1.25, -5.0)
    assert "injected fault" in command.detail


def test_faults_and_silence_are_answered_as_without_injection():
    bench = faulty("command", "freeze")
    bench.accept()
    assert bench.decider.refuse(Refusal("why")).brake == 0.3
    bench.tick()
    stale = bench.decider.stale(bench.now, "no states")
    refused = bench.decider.refuse(Refusal("why"))
    assert (stale.accel, stale.brake) == (refused.accel, refused.brake) == (-3.0, 0.3)
    assert bench.tick("raised").detail == "model m raised"


@pytest.mark.parametrize("from_device", [False, True])
@pytest.mark.parametrize("on", ["state", "adas"])
def test_inputs_still_expire_by_the_bridges_clock(on, from_device):
    bench = faulty(on, "loss", "human", start=99)
    inputs = {"adas": {"accel": -5.0}, "human": person()}
    if from_device:
        bench.join(**inputs)
    assert sources(bench.tick(dt=0.2, **{} if from_device else inputs)) == ("ok", "adas", "human")
    assert sources(bench.tick(dt=0.3)) == ("stale", "safe_stop", "safe_stop")


def test_a_devices_request_does_not_get_past_its_fault():
    bench = faulty("adas", "loss")
    bench.join(adas={"accel": -5.0})
    assert bench.tick().accel_source == "model"


@pytest.mark.parametrize("on", ["adas", "command"])
def test_each_episode_has_the_same_faults_from_the_seed_and_they_are_noted(on):
    def episodes(seed):
        bench = faulty(on, "noise", seed=seed, signal="accel", size=0.5)
        found = [[c.accel for c in bench.ticks(3, episode=i, adas={"accel": -5.0})] for i in range(2)]
        assert [event.text for event in bench.noted("injection")] == [f"f begins: noise on {on}"] * 2
        return found

    first, second = episodes(seed=1)
    assert first == second != episodes(seed=2)[0]
