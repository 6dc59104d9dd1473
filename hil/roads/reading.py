"""The steps by which a road is read, and what is said about one that cannot be."""

from typing import NamedTuple

import numpy as np

from controllers.closed_road import ClosedRoad
from controllers.road import Road, lane_at_points, spaced_out
from hil.protocol import RoadState
from hil.roads.loops import points_in_lap


class Reading(NamedTuple):
    road: Road
    warnings: tuple[str, ...] = ()


def read_road(given: RoadState) -> Reading:
    points = np.array(given.x) + 1j * np.array(given.y)
    if given.closed or (given.closed is None and len(points) > 3):
        kept = spaced_out(points)
        heights = None if given.z is None else np.array(given.z)[kept]
        if count := points_in_lap(points[kept], heights, 0.0, bool(given.closed)):
            kept = kept[:count]
            lanes = [lane_at_points(lane, kept) for lane in given.lanes]
            return Reading(ClosedRoad(points.real[kept], points.imag[kept], lanes, z=heights))
    return Reading(Road(given.x, given.y, given.lanes, z=given.z))
