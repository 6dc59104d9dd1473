"""The throttle and brake that make this car reach the acceleration that is asked for."""

import math
from typing import NamedTuple

from bridge.core.authority import Speed
from bridge.core.response import Effort, Response
from bridge.core.safe_stop import SAFE_STOP_ACCEL
from bridge.core.standstill import Standstill
from bridge.core.tracking import SpeedTracking, Warn
from controllers import Vehicle
from controllers.bounds import clip, within
from hil.protocol import EgoState, State

_GRAVITY = 9.81  # m/s²
_LARGEST_ACCEL = 15.0  # m/s²; a quicker change of speed is a collision, or a rig that set the speed
_SPEED_JITTER = 0.5  # m/s

# Speed that the car has lost against what was asked for is made up, within bounds that prevent wind-up.
_MAKE_UP_RATE = 0.4  # 1/s
_LEAST_OWED = 0.5  # m/s that may always be owed, in either direction
_OWED_TIME = 2.0  # s of the acceleration asked for that may be owed beyond that
_MOST_OWED = 2.0  # m/s
_MOST_OWED_BRAKING = 0.7  # m/s; it adds 0.3 m/s² to a stop
_FORGET_TIME = 15.0  # s

# The foot goes to the other pedal for a clear demand, or once coasting has cost this much speed.
_CLEAR_DEMAND = 0.3  # m/s²
_COASTING_ERROR = 0.08  # m/s

_UPHILL_RATE = 2.0  # m/s³ at which the throttle opens while the brake keeps the car from rolling back
_FLOOR_FADE = 0.15  # m/s of excess braking that lower an emergency's least brake to 1/e


class Positions(NamedTuple):
    throttle: float
    brake: float
    hold: bool


class Pedals:
    """One episode's feedback. Call `observe` with each state, and then `press`."""

    def __init__(self, vehicle: Vehicle, warn: Warn) -> None:
        self._vehicle = vehicle
        self._response = Response()
        self._standstill = Standstill(vehicle)
        self._tracking = SpeedTracking(warn)
        self._speed: float | None = None
        self._dt = 0.0  # since the state before, until `press` has used it
        self._asked: float | None = None  # None: a person's own pedals are in force
        self._positions = Positions(0.0, 0.0, False)
        self._effort = Effort()
        self._owed = 0.0  # m/s by which the car is slower than it was asked to be
        self._side = 0.0  # 1 for the throttle, and -1 for the brake
        self._coasting_error = 0.0
        self._floor = 1.0  # the share of the vehicle file's brake that an emergency gets at least

    def observe(self, ego: EgoState, dt: float | None) -> None:
        """`dt` is the time since the last state, or None where nothing can be learnt from that time."""
        speed, last, self._speed = ego.vx, self._speed, ego.vx
        self._dt = dt or 0.0
        if dt is None or last is None or abs(speed - last) > _LARGEST_ACCEL * dt + _SPEED_JITTER:
            self._response.skip(speed)
            self._tracking.skip(speed)
            self._owed = 0.0
            return
        throttle, brake, hold = self._positions
        if self._asked is None or hold:
            self._tracking.skip(speed)
            self._owed = 0.0
        else:
            self._tracking.observe(speed, dt, self._asked, throttle - brake)
            self._count_owed(self._asked, speed - last, dt)
        if self._tracking.is_ignored:
            if self._response.offset:
                self._response = Response()
            self._owed = 0.0
        # With a person on both pedals, some cars cut the engine and some do not.
        if self._tracking.is_ignored or (self._asked is None and throttle and brake):
            self._response.skip(speed)
        else:
            self._response.observe(speed, dt, self._effort, self._coasting(ego))

    def press(self, state: State, wanted: Speed) -> Positions:
        ego, dt, self._dt = state.ego, self._dt, 0.0
        self._standstill.update(state, wanted.accel, dt)
        if wanted.pedals is None:
            throttle, brake = self._for_accel(ego, wanted, dt)
        else:
            throttle, brake = wanted.pedals
            if wanted.overruled is not None:
                most_throttle, least_brake = self._for_accel(ego, wanted.overruled, dt)
                throttle, brake = min(throttle, most_throttle), max(brake, least_brake)
        if wanted.least_brake:
            throttle, brake = 0.0, max(brake, wanted.least_brake)
        self._asked = wanted.accel if wanted.pedals is None else None
        # A person holds the car by their own brake.
        self._positions = Positions(throttle, brake, self._standstill.holds and brake > 0.0)
        vehicle = self._vehicle
        level = vehicle.accel(0.0, 0.0, ego.vx)
        self._effort = Effort(
            vehicle.accel(throttle, 0.0, ego.vx) - level if throttle else 0.0,
            level - vehicle.accel(0.0, brake, ego.vx) if brake else 0.0,
        )
        return self._positions

    def _coasting(self, ego: EgoState) -> float:
        """What the vehicle file and the slope give with both pedals up."""
        return self._vehicle.accel(0.0, 0.0, ego.vx) - _GRAVITY * math.sin(ego.slope or 0.0)

    def _count_owed(self, asked: float, gained: float, dt: float) -> None:
        lost = asked * dt - gained
        self._owed = (self._owed + lost) * math.exp(-dt / _FORGET_TIME)
        if asked <= SAFE_STOP_ACCEL:
            self._floor = min(self._floor * math.exp(-lost / _FLOOR_FADE), 1.0)

    def _for_accel(self, ego: EgoState, wanted: Speed, dt: float) -> tuple[float, float]:
        vehicle, standstill, accel = self._vehicle, self._standstill, wanted.accel
        room = min(_LEAST_OWED + _OWED_TIME * abs(accel), _MOST_OWED)
        if accel >= 0.0:
            self._owed = within(self._owed, room)
        else:
            self._owed = clip(self._owed, -min(room, _MOST_OWED_BRAKING), max(_LEAST_OWED + accel, 0.0))
        if standstill.catches:
            self._response.lower_offset(_UPHILL_RATE * standstill.catches * dt)
        demand = accel + _MAKE_UP_RATE * self._owed - self._coasting(ego)
        effort = self._response.effort(demand)
        if standstill.brake:
            self._side = 0.0
        elif self._keeps_its_pedal(demand - self._response.offset, dt):
            effort = 0.0
        level = vehicle.accel(0.0, 0.0, ego.vx)
        braking = max(-effort, standstill.brake)
        throttle = vehicle.pedals(level + effort, ego.vx)[0] if effort > 0.0 and not standstill.holds else 0.0
        brake = vehicle.pedals(level - braking, ego.vx)[1] if braking else 0.0
        if wanted.source in ("safe_stop", "adas") and accel <= SAFE_STOP_ACCEL:
            # What was learnt may be wrong, so the brake eases only once the car is seen to slow too much.
            return 0.0, max(brake, self._floor * vehicle.pedals(accel, ego.vx)[1])
        self._floor = 1.0
        return throttle, brake

    def _keeps_its_pedal(self, demand: float, dt: float) -> bool:
        """Whether to coast, in place of changing to the other pedal for this demand beyond coasting."""
        if demand * self._side < 0.0 and abs(demand) < _CLEAR_DEMAND:
            self._coasting_error += abs(demand) * dt
            if self._coasting_error < _COASTING_ERROR:
                return True
        self._side = demand and math.copysign(1.0, demand)
        self._coasting_error = 0.0
        return False
