"""Who gets each axis, and what the command then holds: "Priority" and "Limits" in docs/control.md."""

import math

import pytest

from bridge.core.authority import AdasSettings
from controllers import Vehicle
from controllers.vehicle import PedalsAtSpeed
from hil.protocol import Refusal
from tests.bridge.core.bench import Bench, at, person, sources

CRUISE = AdasSettings(drives_speed=True)
DRAGGING = Vehicle(drag=0.001)  # it coasts at -0.4 m/s² at 20 m/s


def on_a_hill(gravity):
    """The `ego` on a slope that takes this many m/s²."""
    return at(0.0, 20.0, slope=math.asin(gravity / 9.81))


@pytest.mark.parametrize(("brake", "accel"), [(0.1, -1.0), (0.021, -0.21), (0.02, 3.8)])
def test_a_persons_brake_beats_their_throttle_once_it_passes_the_threshold(brake, accel):
    assert Bench("human").tick(human=person(throttle=1.0, brake=brake)).accel == pytest.approx(accel)


def test_a_blend_is_named_as_shared_and_a_brake_at_rest_does_not_end_it():
    command = Bench("shared").tick((2.0, 0.02), human=person(0.6, brake=0.02))
    assert sources(command) == ("ok", "shared", "shared")
    assert (command.accel, command.steer) == pytest.approx((0.9, 0.03))


def test_a_blend_does_not_hold_the_models_own_request_back():
    command = Bench("shared").ticks(60, (2.0, 0.2), vx=5.0, human=person())[-1]
    assert (command.accel, command.steer) == pytest.approx((1.0, 0.1))


def test_where_a_system_brakes_harder_the_pedal_is_still_at_least_the_persons():
    command = Bench("human").tick(ego=on_a_hill(1.5), human=person(brake=0.15), adas={"accel": -2.0})
    assert (command.accel_source, command.throttle, command.brake) == ("adas", 0.0, 0.15)


def test_where_a_person_brakes_harder_the_pedal_is_still_at_least_that_of_the_hardest_other():
    bench = Bench("shared", speed_share=0.0)
    command = bench.tick((-1.0, 0.0), ego=on_a_hill(-1.5), human=person(0.0, 0.5, 0.25), adas={"accel": -2.0})
    assert (command.accel_source, command.accel, command.throttle) == ("human", -2.5, 0.0)
    assert command.brake == pytest.approx(0.35)


def test_a_light_throttle_that_slows_the_car_more_is_still_closed_where_a_system_needs_the_brake():
    bench = Bench("human", vehicle=Vehicle(rolling_resistance=1.0))
    command = bench.tick(ego=on_a_hill(-1.5), human=person(throttle=0.05), adas={"accel": -0.5})
    assert (command.accel, command.throttle, command.brake) == pytest.approx((-0.8, 0.0, 0.1))


def test_a_brake_at_rest_does_not_close_the_throttle_that_a_system_needs_uphill():
    command = Bench("human").tick(ego=on_a_hill(1.5), human=person(brake=0.01), adas={"accel": -0.5})
    assert (command.throttle, command.brake) == pytest.approx((0.25, 0.0))


def test_a_light_brake_that_does_not_overcome_creep_is_no_braking_request():
    creeping = PedalsAtSpeed(speed=0, coasting=0.8, throttle_map=((0, 0), (1, 4)), brake_map=((0, 0), (1, 8)))
    bench = Bench("shared", vehicle=Vehicle(pedal_maps=(creeping,)))
    assert bench.tick((2.0, 0.0), vx=1.0, human=person(brake=0.05)).accel == pytest.approx(1.2)


def test_a_request_for_no_braking_leaves_a_braking_persons_pedals_alone():
    command = Bench("human", CRUISE).tick(human=person(0.0, 0.5, 0.1), adas={"accel": 0.0})
    assert (command.accel_source, command.throttle, command.brake) == ("human", 0.5, 0.1)


@pytest.mark.parametrize(("throttle", "source"), [(0.89, "adas"), (0.9, "human")])
def test_kick_down_acts_at_its_position(throttle, source):
    bench = Bench("human", AdasSettings(kick_down=0.9))
    assert bench.tick(human=person(throttle=throttle), adas={"accel": -5.0}).accel_source == source


@pytest.mark.parametrize(
    ("throttle", "brake", "system", "source"),
    [
        (0.5, 0.0, 1.0, "human"),
        (0.5, 0.0, 0.0, "human"),
        (0.5, 0.0, 2.0, "adas"),
        (0.5, 0.0, -0.1, "adas"),
        (0.02, 0.0, 0.0, "adas"),
        (0.0, 0.02, 1.0, "adas"),
        (0.0, 0.03, 1.0, "human"),
    ],
)
def test_a_person_overrides_cruise_control_by_braking_or_by_asking_for_more(throttle, brake, system, source):
    command = Bench("human", CRUISE).tick(human=person(0.0, throttle, brake), adas={"accel": system})
    assert command.accel_source == source


def test_a_model_that_asks_for_more_does_not():
    assert Bench(adas=CRUISE).tick((2.0, 0.0), adas={"accel": 1.0}).accel == 1.0


def test_cruise_control_does_not_end_a_safe_stop_that_needs_no_brake():
    bench = Bench(adas=CRUISE, vehicle=Vehicle(drag=0.01))
    assert bench.tick("raised", adas={"accel": 1.0}).accel == -3.0


@pytest.mark.parametrize("adas", [None, {"steer": -0.05}])
@pytest.mark.parametrize("rules", [{}, {"faults": {"f": {"on": "command", "kind": "loss", "start": 9}}}])
def test_a_persons_wheel_and_pedals_pass_bit_for_bit(adas, rules):
    wheel = 0.49  # dividing it by the steering ratio and multiplying again changes its last bit
    command = Bench("human", rules=rules).tick(human=person(wheel, 0.3, 0.01), adas=adas)
    assert (command.steer_source, command.steering_wheel, command.steer) == ("human", wheel, wheel / 15)
    assert (command.throttle, command.brake) == (0.3, 0.01)


def test_the_system_steers_where_the_person_sends_nothing():
    assert sources(Bench("human").tick(adas={"steer": 0.05})) == ("stale", "safe_stop", "adas")


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_a_model_overrides_the_systems_steering_to_either_side(side):
    bench = Bench(adas=AdasSettings(steering_override=0.05))
    found = [bench.tick((0.0, side * steer), adas={"steer": 0.0}).steer_source for steer in (0.05, 0.06)]
    assert found == ["adas", "model"]


def test_a_persons_pedals_are_limited_with_their_acceleration():
    bench = Bench("human", vehicle=DRAGGING, rules={"limits": {"min_accel": -5.4, "max_accel": 1.6}})
    fast, braking = bench.tick(human=person(throttle=1.0)), bench.tick(human=person(brake=1.0))
    assert (fast.accel, fast.throttle, fast.brake) == pytest.approx((1.6, 0.5, 0.0))
    assert (braking.accel, braking.throttle, braking.brake) == pytest.approx((-5.4, 0.0, 0.5))
    assert bench.tick(ego=on_a_hill(1.0), human=person(throttle=1.0)).throttle == pytest.approx(0.5)
    assert Bench("human").tick(human=person(brake=1.5)).brake == 1.0


def test_a_systems_pedals_are_those_for_its_limited_acceleration_on_this_road():
    bench = Bench(rules={"limits": {"min_accel": -2.0}})
    command = bench.tick(ego=on_a_hill(-1.0), adas={"accel": -9.0})
    assert (command.accel, command.brake) == pytest.approx((-2.0, 0.3))


def test_a_gap_in_the_states_earns_a_model_the_step_of_a_quarter_of_a_second():
    bench = Bench()
    bench.tick((-6.0, 0.0), vx=0.5)
    command = bench.tick((4.0, 0.6), dt=5.0, vx=0.5)
    assert (command.accel, command.steer) == pytest.approx((-1.0, 0.25))


def test_a_model_starts_each_episode_from_the_angle_that_the_car_has():
    bench = Bench()
    bench.ticks(5, (-8.0, -0.3), vx=5.0)
    command = bench.tick((2.0, 0.6), episode=1, ego=at(0.0, 5.0, steer=0.3))
    assert (command.accel, command.steer) == pytest.approx((2.0, 0.4))


@pytest.mark.parametrize("lockstep", [False, True])
def test_a_command_names_its_state_and_tells_a_rig_the_mode_only_if_that_told_its_own(lockstep):
    bench = Bench(lockstep=lockstep)
    command = bench.tick(seq=7, t=2.0, episode=4)
    assert (command.v, command.episode, command.seq, command.t, command.lockstep) == (1, 4, 7, 2.0, None)
    assert bench.tick(lockstep=not lockstep).lockstep is lockstep


def test_a_refusal_names_the_last_good_state_even_before_that_is_answered():
    bench = Bench()
    bench.tick()
    bench.accept(seq=7, t=2.0)
    command = bench.decider.refuse(Refusal("why"))
    assert (command.seq, command.t, command.accel) == (7, 2.0, 1.0)
