"""The interface of a driver model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import msgspec
import numpy as np

from controllers.following import Following
from controllers.scene import Scene

Axis = Literal["accel", "steer"]
Signal = float | bool | str | Sequence[float]


class Control(msgspec.Struct):
    """A model's answer. An axis left at None is driven by `idm` or `two_point`."""

    accel: float | None = None  # m/s²
    steer: float | None = None  # road-wheel angle, rad, positive to the left
    signals: dict[str, Signal] = msgspec.field(default_factory=dict)  # inner state, recorded by name


class Output(NamedTuple):
    """A whole driver's answer."""

    accel: float
    steer: float
    signals: dict[str, Signal]


class Controller:
    """A driver model. Only `step` is required.

    Its output may depend on its parameters, its seed and the scenes it was given, and on nothing else.
    """

    @dataclass(frozen=True)
    class NoParams:
        pass

    Params: ClassVar[type[Any]] = NoParams
    """A dataclass of parameters, each with a default. See `param`."""
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    """Named sets of parameter values, chosen with `model@name`."""
    axes: ClassVar[tuple[Axis, ...]] = ("accel", "steer")
    """The axes that the model drives."""
    handles_signs: ClassVar[bool] = False
    """True for a model that obeys `scene.signs` and `scene.speed_limit` itself. Any other is made to."""
    objectives: ClassVar[tuple[str, ...]] = ()
    """What calibration fits by default, such as `("braking",)`. Else it goes by the axes and the drive."""
    following_law: ClassVar[Callable[[Any, Following, bool], float] | None] = None
    """`(params, view, as_published)` to what `step` asks for in plain following, before `without_reversing`.

    It is optional, makes calibration far faster, and holds only for the class that sets it.
    """

    params: Any
    seed: int
    as_published: bool
    """True where the user wants the paper's model, without our additions."""

    def __init__(self, params: Any = None, *, seed: int = 0, as_published: bool = False) -> None:
        if vars(self).get("_is_being_built"):
            return  # the bridge has set these, and calls `reset` once the model's own __init__ has ended
        self.params = self.Params() if params is None else params
        self.seed = seed
        self.as_published = as_published
        self.reset()

    @cached_property
    def rng(self) -> np.random.Generator:
        """The model's only source of chance. It starts again from the seed with each episode."""
        return np.random.default_rng(self.seed)

    def reset(self) -> None:
        """Forget the past, before each episode. A model that does not define this is built anew instead."""

    def warm_up(self) -> None:
        """Do slow work, such as compiling, once and before the bridge is ready."""

    def step(self, scene: Scene) -> Control:
        raise NotImplementedError(f"{type(self).__name__} must define step(self, scene)")

    def outside_validity(self, scene: Scene) -> str | None:
        """Why the model's source does not cover this scene, if so. Each reason is recorded once."""
        return None
