import copy

import pytest

from controllers import Applied, Lane, Vehicle
from hil.perception import Perception
from hil.protocol import EgoState, RoadState, SignState, State
from tests.controllers.signposted import LANES, light, limit


@pytest.fixture
def see():
    perception = Perception(Vehicle())

    def see(x, *signs, y=0.0, lanes=LANES):
        """Each state brings a new road, from 20 m behind the car to 100 m ahead."""
        road = RoadState([x - 20.0, x + 100.0], [0.0, 0.0], lanes)
        ego = EgoState(x, y, 0.0, 10.0, z=0.0, slope=0.0)
        return perception.see(State(v=1, seq=0, t=x / 10, ego=ego, road=road, signs=list(signs)), Applied())

    return see


@pytest.mark.parametrize(
    ("x", "y", "z", "is_kept"),
    [
        (50, -5, None, True),  # at the roadside
        (50, 9, 1.0, True),
        (50, -15, None, False),  # on another road
        (50, 0, 7.0, False),  # on a bridge
        (50, 0, -7.0, False),
        (400, 0, None, True),  # beyond the road that was sent
        (180, 25, None, True),  # where that may bend
        (110, 40, None, False),
    ],
)
def test_only_the_signs_of_this_road_are_kept(see, x, y, z, is_kept):
    assert bool(see(0, SignState("stop", x, y, z=z)).signs) == is_kept


def test_signs_are_in_order_and_are_no_objects(see):
    scene = see(0, limit(80, 10.0), light(30, "red", lanes=[0]))
    assert [(scene.distance_to(sign), sign.lanes) for sign in scene.signs] == [(27.75, (0,)), (77.75, None)]
    assert (scene.objects, scene.leader, scene.speed_limit) == ([], None, None)


@pytest.mark.parametrize("last_sent_at", [40, 49, 51, 60])
@pytest.mark.parametrize("step", [1, 20])
def test_a_limit_stands_once_passed_whenever_the_rig_stops_sending_it(see, last_sent_at, step):
    for x in range(0, 200, step):
        scene = see(x, *[limit(50.5, 10.0)] * (x <= last_sent_at))
        assert scene.speed_limit == (10.0 if x > 50 else None)


def test_a_limit_that_is_withdrawn_from_afar_never_holds(see):
    see(0, limit(50, 10.0))
    assert [see(x).speed_limit for x in range(1, 60)] == [None] * 59


def test_a_limit_far_behind_counts_only_while_none_is_known(see):
    assert see(100, limit(20, 30.0), limit(50, 20.0)).speed_limit == 20.0
    assert see(101, limit(20, 30.0)).speed_limit == 20.0


def test_each_lane_keeps_its_limit_when_a_new_road_numbers_them_anew(see):
    assert see(0, limit(-1, 20.0, lanes=[0]), limit(-1, 30.0, lanes=[1])).speed_limit == 20.0
    wider = [Lane(-5.25, -1.75), *LANES]
    assert see(10, lanes=wider).lane_limits == (20.0, 20.0, 30.0)
    assert see(20, y=3.5, lanes=wider).speed_limit == 30.0
    assert see(30, y=3.5).lane_limits == (20.0, 30.0)


def test_the_last_scene_is_left_as_it_was(see):
    last = see(0, limit(-1, 20.0), limit(5, 10.0))
    before = copy.deepcopy(last)
    assert [see(x).speed_limit for x in (1, 6)] == [20.0, 10.0] and last == before
