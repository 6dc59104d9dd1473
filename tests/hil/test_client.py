import ast
import math
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hil.client
from hil.client import Client, RefusedError
from hil.protocol import decode, encode

ROAD = {"x": [0, 100], "y": [0, 0]}
TASK = {"desired_speed": 9}


def state(t, vx=10.0, **more):
    return {"t": t, "ego": {"x": 0, "y": 0, "yaw": 0, "vx": vx}, **more}


@pytest.fixture
def live(stand_in, monkeypatch):
    """A real-time client whose first state was answered, and whose clock then stands still."""
    with Client(*stand_in.endpoints) as client:
        with stand_in.serving():
            client.send(state(0.0, road=ROAD, task=TASK))
            assert client.wait(60, insist=True)
        clock = SimpleNamespace(now=hil.client.time.perf_counter() + 100.0)
        monkeypatch.setattr(hil.client, "time", SimpleNamespace(perf_counter=lambda: clock.now))

        def tick(t, vx=10.0, answer=True, **changes):
            client.send(state(t, vx))
            heard = stand_in.receive(seq=client.seq)
            if answer:
                stand_in.answer(heard, **changes)
                assert client.wait()
            return heard

        tick(0.0)
        yield SimpleNamespace(client=client, clock=clock, tick=tick)


def test_lockstep_resends_with_the_road_until_it_is_answered(stand_in, lockstep_client):
    def answer_only_repeats(heard):
        return {"accel": heard["t"]} if [s["seq"] for s in stand_in.heard].count(heard["seq"]) > 1 else None

    with stand_in.serving(answer_only_repeats):
        lockstep_client.exchange(state(0.0, road=ROAD))
        assert lockstep_client.exchange(state(0.1)).accel == 0.1
    assert (stand_in.heard[-1]["seq"], stand_in.heard[-1]["road"]) == (1, ROAD)


def test_lockstep_raises_on_a_refusal_and_can_go_on(stand_in, lockstep_client):
    refusal = {"status": "invalid", "detail": "`ego.vx`: NaN", "seq": -1, "episode": 0, "refused_seq": 0}
    with stand_in.serving(lambda heard: refusal if heard["seq"] == 0 else {}):
        with pytest.raises(RefusedError, match=r"ego\.vx"):
            lockstep_client.exchange(state(0.0, math.nan))
        assert lockstep_client.exchange(state(0.0)).status == "ok"


def test_lockstep_can_time_out(lockstep_client):
    with pytest.raises(TimeoutError, match="no bridge answered"):
        lockstep_client.exchange(state(0.0), timeout=0.01)


def test_a_reset_and_time_going_backwards_each_begin_an_episode(stand_in, lockstep_client):
    with stand_in.serving():
        lockstep_client.exchange(state(5.0, road=ROAD))
        lockstep_client.reset()
        lockstep_client.exchange(state(5.0))
        lockstep_client.exchange(state(4.9))
    heard = {message["seq"]: message for message in stand_in.heard}
    assert [heard[seq]["episode"] - heard[0]["episode"] for seq in range(3)] == [0, 1, 2]
    assert "road" not in heard[1]


def test_numpy_values_are_sent_as_plain_ones(stand_in, lockstep_client):
    with stand_in.serving():
        road = {"x": np.arange(3), "y": np.zeros(3, np.float32)}
        lockstep_client.exchange(state(np.float64(0.5), np.float32(2.5), road=road))
    assert (stand_in.heard[0]["ego"]["vx"], stand_in.heard[0]["road"]["x"]) == (2.5, [0, 1, 2])


def test_road_and_task_repeat_by_either_clock_and_after_a_missing_answer(live):
    assert "road" not in live.tick(0.1)
    assert live.tick(0.95)["task"] == TASK
    assert "road" not in live.tick(1.0, answer=False)
    assert live.tick(1.1)["road"] == ROAD
    live.clock.now += 0.3
    assert live.tick(1.2)["road"] == ROAD


def test_old_foreign_and_broken_commands_are_ignored(stand_in, live):
    old, new = live.tick(0.1), live.tick(0.2, accel=1.0)
    stand_in.answer(old, accel=2.0)
    stand_in.answer(new, accel=3.0, episode=7)
    stand_in.answer(new, accel=math.nan)
    stand_in.answer(new, accel="4")
    stand_in.commands.send(b"\xc1")
    stand_in.commands.send(b"\x01")
    stand_in.answer(new, status="invalid", detail="the last")
    while live.client.refusal is None:
        live.client.latest()
    assert live.client.latest().accel == 1.0


def test_a_later_command_for_the_same_state_replaces_the_first(stand_in, live):
    stand_in.answer(live.tick(0.1), status="stale", accel=-3.0)
    while live.client.latest().status == "ok":
        pass
    assert live.client.latest().accel == -3.0


@pytest.mark.parametrize(("before", "speed", "after"), [(1, 10, -3), (-8, 10, -8), (1, 0.1, -1), (1, 0, 0)])
def test_silence_gives_a_safe_stop_until_the_bridge_is_back(live, before, speed, after):
    live.tick(0.1, speed, accel=before, throttle=0.5, steer=0.02)
    live.clock.now += 0.49
    assert live.client.latest().status == "ok"
    live.clock.now += 0.02
    stop = live.client.latest()
    assert (stop.status, stop.accel, stop.throttle, stop.steer) == ("silent", after, 0, 0.02)
    assert stop.brake >= 0.3
    live.tick(0.2)
    assert live.client.latest().status == "ok"


def test_a_devices_input(stand_in, live):
    live.client.send_input(human={"brake": np.float32(0.5)})
    assert stand_in.receive(type="input") == {"v": 1, "type": "input", "human": {"brake": 0.5}}


def test_a_port_in_use_is_named(stand_in):
    with pytest.raises(OSError, match=f"cannot bind '{stand_in.endpoints[0]}'"):
        Client(*stand_in.endpoints, bind_state=True)


def test_the_file_stands_alone_in_the_syntax_of_python_3_8():
    path = Path(hil.client.__file__)
    ast.parse(path.read_text(encoding="utf-8"), feature_version=(3, 8))
    check = f"import runpy, sys; runpy.run_path({str(path)!r}); sys.exit('hil' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_the_example_sends_valid_states(stand_in, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", *stand_in.endpoints])
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    with stand_in.serving(lambda heard: {"accel": -5.0}):
        runpy.run_path(str(Path(__file__).parents[2] / "examples/connect_a_simulator.py"))
    assert not any(decode(encode(heard)).unknown_keys for heard in stand_in.heard)
    assert "behind the parked car, at 0.0 m/s" in capsys.readouterr().out


def test_the_watchdog_counts_from_the_state_that_was_answered(stand_in, live):
    old = live.tick(0.01, answer=False)
    live.clock.now += 3.9
    live.tick(0.02, answer=False)
    stand_in.answer(old, accel=1.0, lockstep=True)
    while (command := live.client.latest()).seq != old["seq"]:
        pass
    assert (command.status, command.accel) == ("silent", -3.0) and "bridge is in lockstep" in command.detail


def test_and_by_the_simulators_clock_where_that_is_faster(live):
    live.tick(1.0)
    live.tick(2.0, answer=False)
    assert live.client.latest().status == "ok"
    live.tick(3.0, answer=False)
    assert live.client.latest().status == "silent"


def test_a_slip_of_the_clock_is_no_new_episode(live):
    assert len({live.tick(t)["episode"] for t in (0.1, 0.099, 0.2)}) == 1


def test_the_watchdog_adds_to_a_brake_that_only_held_the_speed():
    stop = hil.client.safe_stop(hil.client.Command(accel=0.0, brake=0.29))
    assert stop.brake == pytest.approx(0.59) and hil.client.safe_stop(stop) == stop
