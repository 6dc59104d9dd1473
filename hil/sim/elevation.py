"""The height and the grade of a track along its length."""

from bisect import bisect_right
from collections.abc import Sequence

from controllers.bounds import within
from hil.sim.schema import HIGHEST


class Elevation:
    """Heights and grades at stations that never fall. Beyond both ends, the grade there goes on."""

    def __init__(self, stations: Sequence[float], heights: Sequence[float], grades: Sequence[float]) -> None:
        self._stations = stations
        self._heights = heights
        self._grades = grades

    def grade(self, s: float) -> float:
        """The rise per metre of `s`."""
        stations, grades = self._stations, self._grades
        i = bisect_right(stations, s)
        if i == 0 or i == len(stations):
            return grades[-1 if i else 0]
        share = (s - stations[i - 1]) / (stations[i] - stations[i - 1])
        return grades[i - 1] + share * (grades[i] - grades[i - 1])

    def height(self, s: float) -> float:
        stations, heights, grades = self._stations, self._heights, self._grades
        i = bisect_right(stations, s)
        if i == 0 or i == len(stations):
            end = -1 if i else 0
            height = heights[end] + grades[end] * (s - stations[end])
        else:
            length = stations[i] - stations[i - 1]
            share = (s - stations[i - 1]) / length
            sag = 0.5 * (grades[i] - grades[i - 1]) * length * share * (1.0 - share)  # of a parabola
            height = heights[i - 1] + share * (heights[i] - heights[i - 1]) - sag
        return within(height, HIGHEST)  # an endless climb must not make the states invalid
