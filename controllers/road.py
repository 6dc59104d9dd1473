"""Road coordinates: distance `s` along a reference line, and `offset` to its left."""

import copy
import math
from bisect import bisect_right
from cmath import rect
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Points = NDArray[np.complex128]  # x + iy
Offset = Annotated[float, msgspec.Meta(ge=-1e4, le=1e4)]
LaneKind = Literal["driving", "oncoming", "shoulder"]
Marking = Literal["dashed", "solid"]
_Segment = tuple[complex, complex, float, float, float, float, float, float]
"""Start, the turn into the chord's frame, `s`, length, heading, turn, lean of the normal, and curvature."""

DEFAULT_LANE_WIDTH = 3.5
CLOSEST_POINTS = 0.25  # m; between closer points, rounding would pass for a bend
_CURVATURE_WINDOW = 10.0  # m over which a bend must last to be worth slowing for
_NARROWEST_LANE = 1.0  # m; a lane that has tapered below this holds no car


class Lane(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A lane as the rig gives it. Each edge is an offset: a number, or one per road point."""

    right: Offset | list[Offset]
    left: Offset | list[Offset]
    kind: LaneKind = "driving"
    left_marking: Marking | None = None
    right_marking: Marking | None = None


class LaneSpan(NamedTuple):
    """A lane's cross-section at one place."""

    number: int
    right: float
    left: float
    kind: LaneKind

    @property
    def centre(self) -> float:
        return 0.5 * (self.right + self.left)

    @property
    def width(self) -> float:
        return self.left - self.right


def wrap(angle: float) -> float:
    """The same angle, between -π and π."""
    return math.remainder(angle, math.tau)


class Road:
    """A smooth line through the rig's points, going on straight beyond both ends, and its lanes.

    Each segment is an arc, so that sparse points on a curve do not read as corners.
    """

    lap: float | None = None  # the length of one lap, where the road is a loop
    _first_s = 0.0
    _top_speed = math.inf

    def __init__(
        self,
        x: Sequence[float] | Array,
        y: Sequence[float] | Array,
        lanes: Sequence[Lane] = (),
        *,
        z: Sequence[float] | Array | None = None,
    ) -> None:
        self._heights: list[float] | None = None if z is None else np.asarray(z).tolist()
        points = np.empty(len(x), np.complex128)
        points.real, points.imag = x, y
        chords = points[1:] - points[:-1]
        lengths = np.abs(chords)
        self.lanes = list(lanes) or [Lane(-DEFAULT_LANE_WIDTH / 2, DEFAULT_LANE_WIDTH / 2)]
        if lengths.min() < CLOSEST_POINTS:
            kept = spaced_out(points)
            points = points[kept]
            chords = points[1:] - points[:-1]
            lengths = np.abs(chords)
            self.lanes = [lane_at_points(lane, kept) for lane in self.lanes]
            self._heights = self._heights and [self._heights[i] for i in kept]
        self._starts, self._lengths, self._turned_back = points[:-1], lengths, chords.conj() / lengths
        self.x: Array = points.real
        self.y: Array = points.imag
        self.s: Array = np.zeros(len(points))
        np.add.accumulate(lengths, out=self.s[1:])
        if self._first_s:
            self.s += self._first_s
        self.headings, self.bends = _headings_and_bends(chords, lengths)
        # Plain lists, because one number is read from a list several times faster than from an array.
        self._s: list[float] = self.s.tolist()
        self._headings: list[float] = self.headings.tolist()
        self._last_point = complex(points[-1])
        leans = np.angle(np.exp(1j * self.headings[:-1]) * self._turned_back)
        turns = self.headings[1:] - self.headings[:-1]
        columns = (self._starts, self._turned_back, self.s, lengths, self.headings, turns, leans, self.bends)
        self._segments: list[_Segment] = list(zip(*(column.tolist() for column in columns), strict=False))
        self._count = len(lengths)
        self._turning = max(self._headings) - min(self._headings)
        self._winds = self._turning > 1.0  # so far that a walk along the road can stop at the wrong place
        self._fixed_spans = None if any(map(varies, self.lanes)) else self._spans(0.0)
        self._fixed_edges = [span[:3] for span in self._fixed_spans or ()]  # plain tuples unpack faster
        self._speed_limits: dict[tuple[float, float], list[float] | None] = {}

    @classmethod
    def straight(cls, x: float, y: float, yaw: float, lanes: Sequence[Lane] = ()) -> "Road":
        return cls([x, x + 1000.0 * math.cos(yaw)], [y, y + 1000.0 * math.sin(yaw)], lanes)

    def __deepcopy__(self, memo: object) -> "Road":
        return self  # a road never changes, so copies of a model share it

    @property
    def length(self) -> float:
        """The `s` of the last point. On a loop, that lies in the next lap."""
        return self._s[-1]

    def with_top_speed(self, speed: float) -> "Road":
        """The same road, on which `curve_speed` is nowhere above `speed`."""
        road = copy.copy(self)
        road._top_speed = speed
        return road

    def locate(
        self, x: float, y: float, near: float | None = None, yaw: float | None = None
    ) -> tuple[float, float, float]:
        """`s`, `offset` and the road's heading for a world point.

        Where the road passes the point more than once, `near` (a guess at `s`) or `yaw` chooses.
        """
        point = complex(x, y)
        if near is None:
            return self._descend(point, self._nearest_segment(point, yaw))
        found = self._descend(point, bisect_right(self._s, near, 1, self._count) - 1)
        if self._winds and (abs(found[1]) > self._half_width or not 0.0 <= found[0] <= self._s[-1]):
            return self._descend(point, self._nearest_segment(point, yaw))
        return found

    def point(self, s: float, offset: float = 0.0) -> tuple[float, float]:
        """The world position of road coordinates."""
        segment = bisect_right(self._s, s, 1, self._count) - 1
        start, frame, station, length, heading, turn, _, bend = self._segments[segment]
        along = s - station
        if 0.0 <= along <= length:
            on_line = start + complex(along, -0.5 * bend * along * (length - along)) / frame
            world = on_line + rect(offset, heading + turn * along / length) * 1j
        else:
            end, station, heading = self._end(along > 0.0)
            world = end + complex(s - station, offset) * rect(1.0, heading)
        return world.real, world.imag

    def heading(self, s: float) -> float:
        """The road's direction in the world. It is continuous in `s`, so it can lie beyond ±π."""
        return self._interpolate(self._headings, s)

    def height(self, s: float) -> float | None:
        """The road's height, where the rig has sent it for this place."""
        if self._heights is None or not 0.0 <= s <= self.length:
            return None
        return self._interpolate(self._heights, s)

    def curvature(self, s: float, window: float = 4.0) -> float:
        """Mean curvature of the reference line over `window` metres around `s`; positive to the left."""
        return (self.heading(s + 0.5 * window) - self.heading(s - 0.5 * window)) / window

    def spans(self, s: float) -> list[LaneSpan]:
        """Every lane's cross-section at `s`, from right to left."""
        return self._fixed_spans or self._spans(s)

    def span(self, s: float, number: int) -> LaneSpan:
        """One lane's cross-section at `s`. Where lanes vary, this is far cheaper than `spans`."""
        if self._fixed_spans:
            return self._fixed_spans[number]
        lane = self.lanes[number]
        right, left = (self._interpolate(e, s) if isinstance(e, list) else e for e in (lane.right, lane.left))
        return LaneSpan(number, right, left, lane.kind)

    def lane_at(self, s: float, offset: float) -> int | None:
        """The number of the lane that holds this point, or None off the road."""
        for number, right, left in self._fixed_edges or [span[:3] for span in self._spans(s)]:
            if right <= offset < left:
                return number
        return None

    def nearest_lane(self, s: float, offset: float, kind: LaneKind | None = None) -> LaneSpan:
        """The usable lane at or nearest to this point, of the given kind if there is one."""
        spans = self._fixed_spans or self._spans(s)
        for span in spans:
            if (
                span.right <= offset < span.left
                and kind in (None, span.kind)
                and span.width >= _NARROWEST_LANE
            ):
                return span
        return min(
            spans,
            key=lambda span: (
                span.width < _NARROWEST_LANE,
                kind not in (None, span.kind),
                max(span.right - offset, offset - span.left),
            ),
        )

    def marking(self, lane: int, side: Literal["left", "right"]) -> Marking:
        """The line on one side of a lane. Unless the rig says, it is dashed between lanes, else solid."""
        right, left = (lane, lane + 1) if side == "left" else (lane - 1, lane)
        seen_from_right = self.lanes[right].left_marking if right >= 0 else None
        seen_from_left = self.lanes[left].right_marking if left < len(self.lanes) else None
        own, other = (
            (seen_from_right, seen_from_left) if side == "left" else (seen_from_left, seen_from_right)
        )
        return own or other or ("dashed" if right >= 0 and left < len(self.lanes) else "solid")

    def curve_speed(self, s: float, lateral_accel: float, deceleration: float) -> float:
        """The highest speed at `s` from which every bend ahead can be taken within these accelerations."""
        key = (lateral_accel, deceleration)
        if key not in self._speed_limits:
            self._speed_limits[key] = self._squared_speed_limits(*key)
        limits = self._speed_limits[key]
        if limits is None or s > self._s[-1]:
            return self._top_speed
        segment = bisect_right(self._s, s, 1, self._count) - 1
        to_next_point = self._s[segment + 1] - s
        squared = min(limits[2 * segment], limits[2 * segment + 1] + 2.0 * deceleration * to_next_point)
        return min(math.sqrt(squared), self._top_speed)

    def _squared_speed_limits(self, lateral_accel: float, deceleration: float) -> list[float] | None:
        """For each segment in turn: the limit within it, and the limit at its end from all that follows."""
        if self._turning < 1e-4:
            return None
        middles = self.s[:-1] + 0.5 * self._lengths
        turn = np.interp(middles + _CURVATURE_WINDOW / 2, self.s, self.headings)
        turn -= np.interp(middles - _CURVATURE_WINDOW / 2, self.s, self.headings)
        limits = np.full((len(middles), 2), np.inf)
        limits[:, 0] = lateral_accel * _CURVATURE_WINDOW / np.maximum(np.abs(turn), 1e-9)
        braked = 2.0 * deceleration * self.s[1:-1]
        limits[:-1, 1] = np.minimum.accumulate((limits[1:, 0] + braked)[::-1])[::-1] - braked
        return list(limits.ravel().tolist())

    @cached_property
    def _half_width(self) -> float:
        edges = (self.lanes[0].right, self.lanes[-1].left)
        return 2.0 + max(max(map(abs, edge)) if isinstance(edge, list) else abs(edge) for edge in edges)

    def _interpolate(self, values: list[float], s: float) -> float:
        stations = self._s
        i = bisect_right(stations, s, 1, self._count) - 1
        share = (s - stations[i]) / (stations[i + 1] - stations[i])
        if share <= 0.0:
            return values[i]
        return values[i + 1] if share >= 1.0 else values[i] + share * (values[i + 1] - values[i])

    def _spans(self, s: float) -> list[LaneSpan]:
        def edge(offsets: float | list[float]) -> float:
            return self._interpolate(offsets, s) if isinstance(offsets, list) else offsets

        return [
            LaneSpan(i, edge(lane.right), edge(lane.left), lane.kind) for i, lane in enumerate(self.lanes)
        ]

    def _end(self, far: bool) -> tuple[complex, float, float]:
        """The point, `s` and heading at which the road goes on straight."""
        if far:
            return self._last_point, self._s[-1], self._headings[-1]
        return self._segments[0][0], self._first_s, self._headings[0]

    def _nearest_segment(self, point: complex, yaw: float | None) -> int:
        distance = self._distances(point)
        if self._winds:
            # Where a loop closes, the earlier pass wins. Where the road crosses itself, the heading does.
            distance += 0.5 * self.s[:-1] / self._s[-1]
            if yaw is not None:
                distance += self._misalignment(yaw)
        return int(distance.argmin())

    def _distances(self, point: complex) -> Array:
        """From a point to each segment's chord."""
        local = (point - self._starts) * self._turned_back
        return np.asarray(np.abs(local - np.minimum(np.maximum(local.real, 0.0), self._lengths)))

    def _misalignment(self, yaw: float) -> Array:
        """For each segment, a distance to add: none along `yaw`, 5 m across it, and 10 m against it."""
        return np.asarray(5.0 * (1.0 - (self._turned_back * rect(1.0, yaw)).real))

    def _descend(self, point: complex, segment: int) -> tuple[float, float, float]:
        """Walk from a segment to the foot of the perpendicular, closing in from both sides."""
        first, last = 0, self._count - 1
        while True:
            start, frame, station, length, heading, turn, lean, bend = self._segments[segment]
            local = (point - start) * frame
            along = local.real
            if along > length:
                if segment == last:
                    break
                first = segment + 1
            elif along < 0.0 and segment > first:
                last = segment - 1
            else:
                break
            segment = bisect_right(self._s, station + along, first + 1, last + 1) - 1
        if (along < 0.0 and segment == 0) or (along > length and segment == self._count - 1):
            end, station, heading = self._end(along > 0.0)
            beyond = (point - end) * rect(1.0, -heading)
            return station + beyond.real, beyond.imag, heading
        offset = local.imag
        if turn:
            # The normal leans with the heading, so that `s` goes on smoothly from one segment to the next.
            squeeze = 1.0 - offset * turn / length
            along = (along + offset * lean) / (squeeze if squeeze > 0.2 else 0.2)
            within = 0.0 if along < 0.0 else length if along > length else along
            heading += turn * within / length
            offset += 0.5 * bend * within * (length - within)
        return station + along, offset, heading


def varies(lane: Lane) -> bool:
    """Whether an edge is given for each road point."""
    return isinstance(lane.right, list) or isinstance(lane.left, list)


def spaced_out(line: Points) -> list[int]:
    """The indices of the points to keep, so that no two in a row are closer than `CLOSEST_POINTS`."""
    points: list[complex] = line.tolist()
    kept = [0]
    for i, point in enumerate(points):
        if abs(point - points[kept[-1]]) >= CLOSEST_POINTS:
            kept.append(i)
    if len(kept) == 1:
        kept.append(max(range(len(points)), key=lambda i: abs(points[i] - points[0])))
    return kept


def lane_at_points(lane: Lane, kept: list[int]) -> Lane:
    """The lane of a road that is made of these points of its own road."""
    right, left = ([e[i] for i in kept] if isinstance(e, list) else e for e in (lane.right, lane.left))
    return msgspec.structs.replace(lane, right=right, left=left)


def _headings_and_bends(chords: Points, lengths: Array) -> tuple[Array, Array]:
    """The heading at each point, and each segment's curvature.

    A segment bends only as far as the turns at both of its ends agree. So noise and true corners bend
    nothing, and a long straight stays straight next to a densely sampled curve.
    """
    count = len(chords)
    headings = np.full(count + 1, math.atan2(chords[0].imag, chords[0].real))
    if count == 1:
        return headings, np.zeros(1)
    turns = np.angle(chords[1:] * chords[:-1].conj())
    if np.abs(turns).max() < 1e-9:
        return headings, np.zeros(count)
    before, after = lengths[:-1], lengths[1:]
    both = before + after
    at_points = np.empty(count + 1)
    at_points[1:-1] = 2.0 * turns / both
    at_points[0], at_points[-1] = at_points[1], at_points[-2]
    # What is left of the turn at each end, once the neighbouring segment has taken its share.
    from_start, from_end = np.empty(count), np.empty(count)
    from_start[1:] = (2.0 * turns - at_points[:-2] * before) / after
    from_end[:-1] = (2.0 * turns - at_points[2:] * after) / before
    from_start[0], from_end[-1] = from_end[0], from_start[-1]
    bends = _agreed(_agreed(from_start, from_end), _agreed(at_points[:-1], at_points[1:]))
    half_turns = 0.5 * bends * lengths
    # The longer segment fixes the heading at a point better than the shorter one.
    corners = turns - half_turns[:-1] - half_turns[1:]
    headings[2:] += np.add.accumulate(turns)
    headings[1:] += half_turns
    headings[1:-1] += corners * after / both
    headings[0] -= half_turns[0]
    return headings, bends


def _agreed(a: Array, b: Array) -> Array:
    """The smaller of two values that have the same sign; else zero."""
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), 0.0))
