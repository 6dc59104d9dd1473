import math

import msgspec
import pytest

from controllers import Applied, Vehicle
from hil.perception import Perception
from hil.protocol import Refusal, State, decode, encode
from tests.support import arc, state


def see(perception, x, z, others, slope=None, **more):
    ego = {"x": x, "y": 0, "yaw": 0, "vx": 20, "z": z, "slope": slope}
    objects = [{"id": i, "y": 0, "yaw": 0, "vx": 0} | other for i, other in enumerate(others)]
    return perception.see(
        msgspec.convert(state(t=x / 20, ego=ego, objects=objects, **more), State), Applied()
    )


@pytest.mark.parametrize("grade", [0.0, 0.08, -0.08])
@pytest.mark.parametrize("sends_slope", [True, False])
def test_height_counts_from_the_road_at_the_bodys_place(grade, sends_slope):
    perception = Perception(Vehicle())
    others = [{"x": 120, "z": 400 + 120 * grade + above} for above in (0.0, 2.5, -2.5, 3.5, -6.0)]
    for x in range(0, 10, 2):
        scene = see(perception, x, 400 + x * grade, others, math.atan(grade) if sends_slope else None)
        assert scene.leader is not None or not (x or sends_slope)
    assert [[body.id for body in found] for found in (scene.objects, scene.other_levels)] == [
        [0, 1, 2],
        [3, 4],
    ]
    assert (scene.ego.slope, scene.objects[1].z) == pytest.approx((math.atan(grade), others[1]["z"]))


def test_a_leader_that_drives_onto_a_hill_is_not_lost():
    perception = Perception(Vehicle())
    for x in range(0, 100, 2):
        leader = {"x": x + 80, "z": 0.1 * max(x + 80 - 100, 0), "vx": 20}
        assert see(perception, x, 0.0, [leader], 0.0).leader.body.id == 0


def test_the_roads_own_heights_decide_where_it_has_them():
    road = {"x": [0, 50, 150], "y": [0, 0, 0], "z": [0, 0, 10]}
    scene = see(Perception(Vehicle()), 0, None, [{"x": 130, "z": 8}, {"x": 130, "z": 0}], road=road)
    assert [body.id for body in scene.objects] == [0]


def test_without_the_cars_height_everything_is_in_the_way():
    assert see(Perception(Vehicle()), 0, None, [{"x": 50, "z": 400}]).leader


def test_a_body_that_has_run_into_the_car_is_not_taken_for_the_car():
    perception = Perception(Vehicle())
    for x, ahead in enumerate((6.0, 3.0, 1.0, 0.2)):
        assert see(perception, x, None, [{"x": x + ahead, "vx": 19.5}]).leader and not perception.warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"signs": [{"kind": "yield", "x": 0, "y": 0}]},
            r"signs\[0\].kind.*'yield' is not one of light, stop, limit",
        ),
        ({"signs": [{"kind": "light", "x": 0, "y": 0, "state": "amber"}]}, "state.*red, yellow, green"),
        ({"signs": [{"kind": "light", "x": 0, "y": 0}]}, r"signs\[0\].*needs a `state`"),
        ({"signs": [{"kind": "limit", "x": 0, "y": 0}]}, "needs a `speed`"),
        ({"ego": state()["ego"] | {"slope": 6}}, "ego.slope.*radians"),
        ({"ego": state()["ego"] | {"z": math.nan}}, "ego.z"),
        ({"objects": [state()["ego"] | {"id": 1, "z": 1e6}]}, r"objects\[0\].z"),
        ({"road": {"x": [0, 9], "y": [0, 0], "z": [0]}}, "`z` has 1"),
    ],
)
def test_what_is_absurd_is_refused_by_name(keys, message):
    with pytest.raises(Refusal, match=message):
        decode(encode(state(**keys)))


def test_heights_that_contradict_each_other_hide_nothing_and_are_named():
    perception, road = Perception(Vehicle()), {"x": [0, 300], "y": [0, 0], "z": [0, 0]}
    assert see(perception, 0, 12.0, [{"x": 100, "z": 12}], road=road).leader
    assert ["`road.z`" in text for text in perception.warnings] == [True]
    perception = Perception(Vehicle())
    for x in range(0, 20, 2):
        scene = see(perception, x, -0.06 * x, [{"x": 150, "z": -9}], slope=0.06)
    assert scene.leader and ["`ego.slope`" in text for text in perception.warnings] == [True]


@pytest.mark.parametrize(
    ("lanes", "warns"), [([0], False), ([0, 1], False), ([1], True), ([-1], True), ([], True)]
)
def test_a_sign_for_no_lane_of_the_road_is_named(lanes, warns):
    perception = Perception(Vehicle())
    see(perception, 0, None, [], signs=[{"kind": "stop", "x": 50, "y": 0, "lanes": lanes}])
    assert ["`lanes`" in text for text in perception.warnings] == [True] * warns


def test_a_limit_that_lies_round_a_bend_behind_the_road_that_was_sent_still_holds():
    sign = {"kind": "limit", "x": 200 * math.sin(-0.5), "y": 200 * (1 - math.cos(0.5)), "speed": 8}
    assert see(Perception(Vehicle()), 0, None, [], road=arc(200.0), signs=[sign]).speed_limit == 8
