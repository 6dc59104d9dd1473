"""Cars that are driven by their pedals alone. They share no code and no number with the bridge."""

import math
import os
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

G = 9.81


@dataclass(frozen=True)
class Automatic:
    """Accelerations are in m/s² on a level road."""

    traction: float = 3.2  # at full throttle, from rest
    power: float = 65.0  # W/kg at the wheels
    throttle_play: float = 0.08
    throttle_curve: float = 1.3  # the exponent of the pedal's travel
    braking: float = 8.5
    brake_play: float = 0.12
    engine_braking: float = 0.45
    creep: float = 0.5
    rolling: float = 0.12
    drag: float = 0.00026
    engine_lag: float = 0.4  # s
    brake_lag: float = 0.15
    delay: float = 0.08

    def forces(self, throttle, brake, speed):
        """What drives the car forward, and what opposes any motion."""
        speed = max(speed, 0.0)
        opened = max((throttle - self.throttle_play) / (1 - self.throttle_play), 0.0) ** self.throttle_curve
        closed = self.creep - (self.creep + self.engine_braking) * min(speed / 4.0, 1.0)
        full = min(self.traction, self.power / max(speed, 0.1))
        pressed = max((brake - self.brake_play) / (1 - self.brake_play), 0.0)
        return closed + opened * (full - closed), pressed * self.braking + self.rolling + self.drag * speed**2


SALOON = Automatic()
LORRY = Automatic(1.9, 32.0, 0.15, 1.0, 6.5, 0.2, 0.25, 0.25, 0.08, 0.0002, 0.7, 0.35, 0.15)
ELECTRIC = Automatic(7.5, 190.0, 0.03, 1.0, 12.0, 0.04, 1.8, 0.0, 0.1, 0.00018, 0.08, 0.08, 0.02)


class Measured:
    """CARLA's Tesla Model 3, from a table of acceleration by pedal and speed."""

    engine_lag, brake_lag, delay = 0.2, 0.1, 0.05

    def __init__(self):
        folder = Path(os.environ.get("DRIVEBRIDGE_DATA", "absent"), "carla-pedals")
        if not folder.is_dir():
            pytest.skip("DRIVEBRIDGE_DATA does not name a folder with carla-pedals")
        self._throttled, self._braked = (_Table(folder / f"{name}_map.csv") for name in ("accel", "brake"))

    def forces(self, throttle, brake, speed):
        coasting = self._throttled.at(0.0, speed)
        braking = self._braked.at(0.0, speed) - self._braked.at(brake, speed)
        return self._throttled.at(throttle, speed) - coasting, braking - coasting


class _Table:
    """Beyond its last speed and pedal position, the last value stands."""

    def __init__(self, path):
        cells = np.genfromtxt(path, delimiter=",")
        self._pedals, self._speeds, self._values = (
            cells[1:, 0].tolist(),
            cells[0, 1:].tolist(),
            cells[1:, 1:].tolist(),
        )

    def at(self, pedal, speed):
        (row, down), (column, across) = _place(self._pedals, pedal), _place(self._speeds, speed)
        low, high = (r[column] + across * (r[column + 1] - r[column]) for r in self._values[row : row + 2])
        return low + down * (high - low)


def _place(values, value):
    i = bisect_right(values, value, 1, len(values) - 1) - 1
    return i, min(max((value - values[i]) / (values[i + 1] - values[i]), 0.0), 1.0)


class Car:
    """It goes along x. `grade` is rise over run: a number, or a function of x."""

    def __init__(self, kind, speed=0.0, grade=0.0):
        self.kind, self.x, self.speed, self.t = kind, 0.0, speed, 0.0
        self.grade = grade if callable(grade) else lambda x: grade
        self._driving, self._opposing = kind.forces(0.0, 0.0, speed) if kind else (0.0, 0.0)
        self._on_the_way, self._pedals = deque(), (0.0, 0.0)

    def step(self, command, dt):
        """Without a kind, it is an ideal car that does what `accel` says."""
        if self.kind is None:
            before, self.speed = self.speed, max(self.speed + command.accel * dt, 0.0)
            self.x, self.t = self.x + 0.5 * (before + self.speed) * dt, self.t + dt
            return
        self._on_the_way.append((self.t + self.kind.delay, (command.throttle, command.brake)))
        count = math.ceil(dt / 0.026)
        for _ in range(count):
            self._advance(dt / count)

    def _advance(self, dt):
        while self._on_the_way and self._on_the_way[0][0] <= self.t + 1e-9:
            self._pedals = self._on_the_way.popleft()[1]
        driving, opposing = self.kind.forces(*self._pedals, self.speed)
        self._driving += (driving - self._driving) * -math.expm1(-dt / self.kind.engine_lag)
        self._opposing += (opposing - self._opposing) * -math.expm1(-dt / self.kind.brake_lag)
        free = self.speed + (self._driving - G * math.sin(math.atan(self.grade(self.x)))) * dt
        speed = math.copysign(max(abs(free) - self._opposing * dt, 0.0), free)
        self.x, self.speed, self.t = self.x + 0.5 * (self.speed + speed) * dt, speed, self.t + dt


class Trace(NamedTuple):
    t: np.ndarray
    x: np.ndarray
    speed: np.ndarray
    gap: np.ndarray
    accel: np.ndarray  # as asked for
    throttle: np.ndarray
    brake: np.ndarray
    hold: np.ndarray

    def pedal_changes(self, since=0.0):
        """From throttle to brake or back, in a minute."""
        pedal = np.sign(self.throttle - self.brake)[self.t >= since]
        return np.count_nonzero(np.diff(pedal[pedal != 0])) * 60.0 / (self.t[-1] - since)


def drive(exchange, car, seconds, wanted, leader=None, rate=10, noise=0.0):
    """Send the least that a rig can, with no `ax` and no slope. `leader` gives a place and a speed by time.

    `wanted` is the task's speed: a number, or a function of time.
    """
    rows, chance = [], np.random.default_rng(0)
    for step in range(round(seconds * rate)):
        t, gap = step / rate, math.inf
        ego = {"x": car.x, "y": 0.0, "yaw": 0.0, "vx": car.speed + noise * chance.normal()}
        state = {"t": t, "ego": ego, "task": {"desired_speed": wanted(t) if callable(wanted) else wanted}}
        if step == 0:
            state["road"] = {"x": [-100.0, 1e5], "y": [0.0, 0.0]}
        if leader:
            rear, speed = leader(t)
            gap = rear - car.x
            state["objects"] = [{"id": 1, "x": rear + 4.5, "y": 0.0, "yaw": 0.0, "vx": speed}]
        command = exchange(state)
        assert command.status == "ok", command
        rows.append((t, car.x, car.speed, gap, command.accel, command.throttle, command.brake, command.hold))
        car.step(command, 1.0 / rate)
    return Trace(*np.array(rows, dtype=float).T)
