"""Holding the car at rest, and catching it on a hill, as docs/pedals.md states them."""

import math

import pytest

from bridge.core.standstill import Standstill
from controllers import Vehicle
from hil.protocol import EgoState, ObjectState, State


def update(standstill, speed, accel, dt=0.1):
    standstill.update(State(v=1, seq=0, t=0.0, ego=EgoState(0.0, 0.0, 0.0, speed)), accel, dt)
    return standstill.holds, standstill.brake


@pytest.fixture
def held():
    standstill = Standstill(Vehicle(), print)
    assert update(standstill, 0.0, 0.0) == (True, 4.0)
    return standstill


@pytest.mark.parametrize(("speed", "accel"), [(0.15, -1.0), (0.5, 0.0), (0.0, 0.01)])
def test_a_car_that_still_moves_or_is_to_move_is_not_held(speed, accel):
    assert update(Standstill(Vehicle(), print), speed, accel) == (False, 0.0)


def test_a_car_that_is_nearly_at_rest_is_held():
    assert update(Standstill(Vehicle(), print), 0.08, -1.0) == (True, 4.0)


@pytest.mark.parametrize("speed", [0.2, -0.2, 0.7])
def test_the_brake_tightens_while_the_car_slips_and_not_for_noise(held, speed):
    assert [update(held, noise, 0.0) for noise in (0.12, -0.12)] == [(True, 4.0)] * 2
    holds, brake = update(held, speed, 0.0)
    assert holds and 4.2 < brake < 5.0
    assert update(held, 0.0, 0.0) == (True, brake) and held.uphill == 0.0


@pytest.mark.parametrize(("speed", "accel"), [(0.0, 0.03), (0.5, 0.01), (1.0, -1.0)])
def test_the_hold_ends_at_once_when_the_driver_asks_to_go_or_the_rig_moves_the_car(held, speed, accel):
    assert update(held, 0.2, 0.01)[0]
    assert update(held, speed, accel) == (False, 0.0)


def wish_to_go(ahead, aside=0.0, ego_length=None, **body):
    """The least acceleration that ends a hold, with a body at this place from the car's centre."""
    yaw = 2.5
    x = 30.0 + ahead * math.cos(yaw) - aside * math.sin(yaw)
    y = -40.0 + ahead * math.sin(yaw) + aside * math.cos(yaw)
    ego = EgoState(30.0, -40.0, yaw, 0.0, length=ego_length)
    others = [ObjectState(**{"id": 1, "x": x, "y": y, "yaw": yaw, "vx": 0.0} | body)]
    state, standstill = State(v=1, seq=0, t=0.0, ego=ego, objects=others), Standstill(Vehicle(), print)
    for step in range(300):
        standstill.update(state, step / 100, 0.1)
        if not standstill.holds:
            return step / 100


@pytest.mark.parametrize(
    ("keys", "gap"),
    [
        ({"ahead": 4.6, "vx": 0.2}, 0.1),
        ({"ahead": 9.5}, 5.0),
        ({"ahead": 9.5, "aside": 0.8, "vx": 0.4}, 5.0),
        ({"ahead": 9.5, "kind": "truck", "vx": -0.2}, 1.25),
        ({"ahead": 10.6, "length": 8.0, "ego_length": 7.0}, 3.1),
    ],
)
def test_the_nearer_a_standing_car_the_clearer_the_wish_to_go_must_be(keys, gap):
    assert wish_to_go(**keys) == pytest.approx(0.8 * (1 - gap / 10), abs=0.035)


def test_with_no_room_before_a_car_at_rest_only_a_very_clear_wish_ends_the_hold():
    assert wish_to_go(7.4) == 2.51


@pytest.mark.parametrize(
    "keys", [{"ahead": 15.0}, {"ahead": -6.0}, {"aside": 1.5}, {"aside": -1.5}, {"vx": 0.7}, {"vx": -0.7}]
)
def test_a_car_that_is_far_behind_beside_or_moving_does_not_count(keys):
    assert wish_to_go(**{"ahead": 6.0} | keys) == 0.03


@pytest.mark.parametrize(("accel", "holds"), [(0.2, True), (0.5, False)])
def test_a_car_that_has_begun_to_close_up_is_held_again_only_for_a_much_smaller_wish(accel, holds):
    standstill = Standstill(Vehicle(), print)
    ahead = [ObjectState(id=1, x=8.0, y=0.0, yaw=0.0, vx=0.0)]
    standstill.update(State(v=1, seq=0, t=0.0, ego=EgoState(0.0, 0.0, 0.0, 0.0), objects=ahead), accel, 0.1)
    assert standstill.holds == holds


def test_a_car_that_rolls_back_is_caught_and_let_go_over_a_second():
    standstill = Standstill(Vehicle(), print)
    assert update(standstill, -0.03, 1.0) == (False, 0.0)
    assert update(standstill, -0.07, 1.0) == (False, 4.0) and standstill.uphill == 1.0
    assert [update(standstill, 0.0, 1.0, dt=0.25)[1] for _ in range(5)] == [3.0, 2.0, 1.0, 0.0, 0.0]
    update(standstill, -0.07, 1.0)
    assert update(standstill, 0.15, 1.0) == (False, 0.0)  # it has moved off


def test_after_two_catches_the_engine_is_left_alone_and_a_start_that_fails_is_held_and_tried_again():
    said = []
    standstill = Standstill(Vehicle(), lambda text, about: said.append(about))
    for wait in (5.0, 10.0):
        for _ in range(2):
            assert update(standstill, -0.07, 1.0) == (False, 4.0)
            update(standstill, 0.0, 1.0, dt=0.6)
        rolling = [update(standstill, -1.0, 1.0) for _ in range(14)]
        assert rolling[-1] == (False, 0.0) and standstill.uphill == 1.0
        while not update(standstill, -1.0, 1.0)[0]:
            pass
        assert update(standstill, 0.0, 1.0, dt=wait - 0.3)[0]
        assert update(standstill, 0.0, 1.0, dt=0.3) == (False, 0.0)
    assert said == ["speed"] * 2


def test_a_car_that_keeps_rolling_is_caught_twice_and_held_after_a_metre_and_a_half():
    said = []
    standstill = Standstill(Vehicle(), lambda text, about: said.append(text))
    holds, brakes = zip(*(update(standstill, -0.45, 1.0, dt=0.2) for _ in range(18)), strict=True)
    assert brakes[:17] == pytest.approx([4.0, 3.2, 2.4, 1.6] * 2 + [0.0] * 9)
    assert holds.index(True) == 17 and "rolls back" in said[0]


@pytest.mark.parametrize(("above", "holds"), [(0.5, True), (6.0, False), (-6.0, False)])
def test_a_car_on_another_level_does_not_keep_the_car_from_moving_off(above, holds):
    standstill = Standstill(Vehicle(), print)
    ahead = [ObjectState(id=1, x=6.5, y=0.0, yaw=0.0, vx=0.0, z=40.0 + above)]
    ego = EgoState(0.0, 0.0, 0.0, 0.0, z=40.0)
    standstill.update(State(v=1, seq=0, t=0.0, ego=ego, objects=ahead), 1.0, 0.1)
    assert standstill.holds == holds
