"""Which source gets each axis: the driver, the safe stop, the person's brake or the system under test."""

from typing import Annotated

from msgspec import Meta, Struct

from bridge.core.modes import Modes
from controllers import Vehicle
from controllers.bounds import clip
from hil.protocol import Adas, Human, Source


class AdasSettings(Struct, frozen=True):
    drives_speed: bool = False  # its acceleration replaces the driver's, as adaptive cruise control does
    kick_down: Annotated[float, Meta(gt=0, le=1)] | None = None  # the throttle that overrides its braking
    # rad at the road wheel by which a model must disagree to override its steering; None: it never does
    steering_override: Annotated[float, Meta(gt=0, le=1.5)] | None = None


class Speed(Struct, frozen=True, gc=False):
    source: Source
    accel: float
    pedals: tuple[float, float] | None = None  # a person's own, which pass through unchanged


class Steering(Struct, frozen=True, gc=False):
    source: Source
    steer: float
    wheel: float | None = None  # a person's own


class Authority:
    """The rules of priority. A driver's request of None means that this driver has failed."""

    def __init__(self, modes: Modes, adas: AdasSettings, vehicle: Vehicle) -> None:
        self._modes, self._adas, self._vehicle = modes, adas, vehicle

    def drivers_speed(self, model: Speed | None, human: Human | None, speed: float) -> Speed | None:
        role = self._modes.role["speed"]
        if role == "model":
            return model
        person = self._persons_speed(human, speed)
        if role == "human":
            return person
        if model is None or person is None:
            return None
        return Speed("shared", _blend(model.accel, person.accel, self._modes.settings.speed_share))

    def drivers_steering(self, model: Steering | None, human: Human | None) -> Steering | None:
        role = self._modes.role["steering"]
        if role == "model":
            return model
        if human is None or human.steering_wheel is None:
            return None
        person = Steering("human", human.steering_wheel / self._vehicle.steering_ratio, human.steering_wheel)
        if role == "human" or model is None:  # a model's fault never takes the wheel from a person
            return person
        return Steering("shared", _blend(model.steer, person.steer, self._modes.settings.steering_share))

    def speed(self, driver: Speed, human: Human | None, adas: Adas | None, speed: float) -> Speed:
        """The hardest braking wins. `driver` is the safe stop where the driver has failed."""
        chosen = driver
        if adas is not None and adas.accel is not None:
            chosen = self._with_system(driver, Speed("adas", adas.accel), speed)
        if human is not None and self._modes.mode["speed"] != "model":
            person = self._persons_speed(human, speed)
            brakes = (human.brake or 0.0) > self._modes.settings.pedal_threshold
            if person is not None and brakes and person.accel < min(chosen.accel, 0.0):
                return person
        return chosen

    def steering(self, driver: Steering | None, human: Human | None, adas: Adas | None) -> Steering | None:
        """A person who overrides; else the system; else the driver."""
        if adas is None or adas.steer is None:
            return driver
        ratio, threshold = self._vehicle.steering_ratio, self._adas.steering_override
        if self._modes.role["steering"] != "model":
            wheel = human.steering_wheel if human else None
            if wheel is not None and self._modes.overrides_steering(wheel, adas.steer * ratio):
                return Steering("human", wheel / ratio, wheel)
        elif driver is not None and threshold is not None and abs(driver.steer - adas.steer) > threshold:
            return driver
        return Steering("adas", adas.steer)

    def _with_system(self, driver: Speed, system: Speed, speed: float) -> Speed:
        if driver.source != "safe_stop":
            throttle, brake = driver.pedals or self._vehicle.pedals(driver.accel, speed)
            threshold = self._modes.settings.pedal_threshold
            if self._adas.kick_down is not None and throttle >= self._adas.kick_down:
                return driver
            if self._adas.drives_speed and brake <= threshold:
                presses_on = driver.pedals is not None and throttle > threshold
                return driver if presses_on and driver.accel > system.accel >= 0.0 else system
            if self._adas.drives_speed:
                return system if system.accel < driver.accel else driver
        return system if system.accel < min(driver.accel, 0.0) else driver

    def _persons_speed(self, human: Human | None, speed: float) -> Speed | None:
        if human is None or human.throttle is None or human.brake is None:
            return None
        pedals = clip(human.throttle, 0.0, 1.0), clip(human.brake, 0.0, 1.0)
        # With both pedals down, the brake wins, as it does in a car.
        throttle = 0.0 if pedals[1] > self._modes.settings.pedal_threshold else pedals[0]
        return Speed("human", self._vehicle.accel(throttle, pedals[1], speed), pedals)


def _blend(model: float, person: float, share: float) -> float:
    return model + share * (person - model)
