import math

import pytest

from controllers import InputError
from hil.protocol import decode, encode
from hil.sim import World, scenario_from

CREST = [{"kind": "line", "length": 300, "grade": 0.06}, {"kind": "line", "length": 400, "grade": -0.04}]


def test_grades_are_joined_by_parabolas():
    elevation = World(scenario_from({"road": {"segments": CREST, "grade": 0.01}})).track.elevation
    stations = (-100, 250, 275, 300, 350, 750, 1750)
    assert [elevation.grade(s) for s in stations] == pytest.approx(
        [0.06, 0.06, 0.035, 0.01, -0.04, 0.01, 0.01]
    )
    # A vertical curve passes its joint at an eighth of its length times the change of grade.
    heights = [-6, 15, 16.5 - 1.25 / 4, 18 - 1.25, 16, 2.5, 12.5]
    assert [elevation.height(s) for s in stations] == pytest.approx(heights)


def test_a_vertical_curve_is_shortened_to_fit_a_short_segment():
    ramp = [{"kind": "line", "length": 100}, {"kind": "line", "length": 10, "grade": 0.1}]
    elevation = World(scenario_from({"road": {"segments": ramp}})).track.elevation
    assert [elevation.grade(s) for s in (95, 105, 115)] == pytest.approx([0, 0.1, 0])
    assert elevation.height(500) == pytest.approx(1)


def test_states_carry_slope_and_heights_only_where_the_road_is_not_flat():
    tables = {"ego": {"s": 100}, "traffic": [{"s": 400}]}
    flat = World(scenario_from(tables)).state()
    assert not {"z", "slope"} & {*flat["ego"], *flat["road"], *flat["objects"][0]}
    hilly = World(scenario_from(tables | {"road": {"segments": CREST}})).state()
    state = decode(encode({"v": 1, "seq": 0, **hilly})).message
    assert (state.ego.z, state.ego.slope, state.objects[0].z) == pytest.approx((6, math.atan(0.06), 14))
    assert state.road.z[state.road.x.index(200)] == pytest.approx(12)


def test_a_car_that_points_back_down_the_hill_has_a_negative_slope():
    world = World(scenario_from({"road": {"grade": 0.1}, "ego": {"heading_deg": 180}}))
    assert world.state()["ego"]["slope"] == pytest.approx(-math.atan(0.1))


def test_the_states_of_an_endless_climb_stay_valid():
    world = World(scenario_from({"road": {"grade": 0.5}, "ego": {"s": 1e6}}))
    assert decode(encode({"v": 1, "seq": 0, **world.state()})).message.ego.z == 1e4


@pytest.mark.parametrize(
    "road",
    [
        {"grade": 6},
        {"grade": math.nan},
        {"segments": [{"kind": "arc", "length": 9, "radius": 50, "grade": -8}]},
    ],
)
def test_a_grade_in_per_cent_is_refused(road):
    with pytest.raises(InputError, match="grade"):
        scenario_from({"road": road})
