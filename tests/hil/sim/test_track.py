import math

import msgspec
import numpy as np
import pytest
from scipy.special import fresnel

from controllers import Road
from hil.protocol import RoadState
from hil.sim import load_scenario, scenario_from
from hil.sim.segments import build_track


def track_of(**road):
    return build_track(scenario_from({"road": road}).road)


def test_a_clothoid_ends_where_the_fresnel_integrals_say():
    track = track_of(
        segments=[{"kind": "clothoid", "length": 80}, {"kind": "arc", "length": 9, "radius": -50}]
    )
    scale = math.sqrt(math.pi * 50 * 80)
    sine, cosine = fresnel(80 / scale)
    assert track.pose(80)[:3] == pytest.approx((scale * cosine, -scale * sine, -0.8), abs=0.005)


def test_a_circle_closes_far_from_the_origin():
    circle = [{"kind": "arc", "length": math.tau * 100, "radius": 100}]
    track = track_of(segments=circle, origin=[5e6, -4e6], heading_deg=90)
    assert track.pose(math.pi * 100, 2.0)[:2] == pytest.approx((5e6 - 198, -4e6), abs=1e-4)
    assert track.pose(math.tau * 100 + 500)[:2] == pytest.approx((5e6, -4e6 + 500), abs=1e-4)


@pytest.mark.parametrize("s", [-900, -15, 0, 333, 1010, 1390, 1405, 1415, 9000])
def test_a_model_finds_on_the_window_what_the_track_holds(s):
    track = build_track(load_scenario("curves", {"road.heading_deg": 179, "road.origin": [4e6, 1e6]}).road)
    window = track.window(s - 50, s + 200)
    road = Road(window["x"], window["y"])
    assert np.diff(road.s).max() < 10.01
    found = []
    for ahead in (-50, 0, 200):
        x, y, heading, _ = track.pose(s + ahead, -1.5)
        assert track.locate(x, y, s + ahead + 8) == pytest.approx((s + ahead, -1.5, heading), abs=1e-3)
        found.append(road.locate(x, y))
    assert [offset for _, offset, _ in found] == pytest.approx([-1.5] * 3, abs=0.01)
    assert found[2][0] - found[0][0] == pytest.approx(250, abs=0.05)


def test_a_lane_that_ends_leaves_the_others_in_place():
    track = track_of(
        lanes=[{"width": [[103, 3], [147, 0]]}, {"width": 4, "left_marking": "solid"}], reference_lane=1
    )
    assert [track.lane_at(s, -3.0) for s in (0, 120, 140, 500)] == [0, 0, None, None]
    wire = msgspec.convert(track.window(0, 300), RoadState)
    road = Road(wire.x, wire.y, wire.lanes)
    assert [road.spans(s)[0].width for s in (103, 125, 147)] == pytest.approx([3, 1.5, 0])
    assert (wire.lanes[1].right, wire.lanes[1].left, wire.lanes[1].left_marking) == (-2, 2, "solid")
