"""Limits on the size of every command, and on the rate of a model's."""

from typing import Annotated

from msgspec import Meta, Struct

from controllers.bounds import clip


class Limits(Struct, frozen=True):
    min_accel: Annotated[float, Meta(ge=-30, le=-0.1)] = -10.0  # m/s²
    max_accel: Annotated[float, Meta(ge=0, le=30)] = 4.0  # m/s²
    max_steer: Annotated[float, Meta(gt=0, le=1.5)] = 0.6  # rad at the road wheel
    max_steer_rate: Annotated[float, Meta(gt=0, le=1e6)] = 1.0  # rad/s at the road wheel
    max_jerk: Annotated[float, Meta(gt=0, le=1e6)] = 20.0  # m/s³, towards acceleration only

    def accel(self, value: float) -> float:
        return clip(value, self.min_accel, self.max_accel)

    def steer(self, value: float) -> float:
        return clip(value, -self.max_steer, self.max_steer)

    def accel_after(self, before: float | None, value: float, dt: float) -> float:
        """Braking is never held back."""
        return self.accel(value if before is None else min(value, before + self.max_jerk * dt))

    def steer_after(self, before: float, value: float, dt: float) -> float:
        reach = self.max_steer_rate * dt
        return self.steer(clip(value, before - reach, before + reach))
