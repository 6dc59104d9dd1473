"""What slows a car whose pedals are up, in m/s²."""

from controllers.bounds import clip
from controllers.vehicle import Vehicle
from hil.sim.schema import Powertrain

_USUAL = Powertrain(engine_braking=0.1)  # as in top gear; more would tire a person at a keyboard
_COUPLING = 5.0  # m/s above the creep speed, over which the torque converter begins to drag the engine


def drag(powertrain: Powertrain, speed: float) -> float:
    return powertrain.drag * speed * abs(speed)


def engine_braking(powertrain: Powertrain, speed: float) -> float:
    return powertrain.engine_braking * clip((speed - powertrain.creep_speed) / _COUPLING, 0.0, 1.0)


def persons_accel(vehicle: Vehicle, speed: float, accel: float, throttle: float, brake: float) -> float:
    """A person's `accel` on a level road, with this car's resistance counted once.

    The bridge has counted the resistance of its own vehicle file, which may be none. The pedals show how
    much is missing: anything from nothing to all of this car's.
    """
    unstated = 0.0 if _states_resistance(vehicle) else _usual_resistance(speed)
    coasting = vehicle.accel(0.0, 0.0, speed) - unstated
    by_pedals = vehicle.accel(throttle, brake, speed) - unstated
    return clip(by_pedals, *sorted((accel, accel + coasting)))


def _states_resistance(vehicle: Vehicle) -> bool:
    if vehicle.pedal_maps:
        return any(maps.coasting for maps in vehicle.pedal_maps)
    return bool(vehicle.rolling_resistance or vehicle.drag)


def _usual_resistance(speed: float) -> float:
    return _USUAL.rolling_resistance + drag(_USUAL, speed) + engine_braking(_USUAL, speed)
