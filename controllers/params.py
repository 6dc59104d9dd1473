"""A model's parameters: a frozen dataclass whose fields carry a unit, a range and a meaning."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

from controllers.errors import InputError
from controllers.userfiles import FORMAT_VERSION, convert, toml_value

T = TypeVar("T")


class ParamInfo(NamedTuple):
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    meaning: str = ""
    fit: tuple[float, float] | None = None

    @property
    def allowed(self) -> str:
        return "" if (self.low, self.high) == (-math.inf, math.inf) else f"{self.low:g} to {self.high:g}"


def param(
    default: T,
    unit: str = "",
    low: float = -math.inf,
    high: float = math.inf,
    meaning: str = "",
    *,
    fit: tuple[float, float] | None = None,
) -> T:
    """A dataclass field. Values outside `low` to `high` are refused; `fit` bounds calibration."""
    return dataclasses.field(default=default, metadata={"info": ParamInfo(unit, low, high, meaning, fit)})


def describe(params: Any) -> dict[str, ParamInfo]:
    """Each parameter of a dataclass, or of an instance of one, by name."""
    return {field.name: field.metadata.get("info", ParamInfo()) for field in dataclasses.fields(params)}


def make_params(kind: type[T], values: Mapping[str, Any], source: object) -> T:
    """The defaults of `kind`, replaced by `values`, with names, types and ranges checked."""
    params = convert(dict(values), kind, source)
    for name, info in describe(kind).items():
        value = getattr(params, name)
        if isinstance(value, int | float) and not info.low <= value <= info.high:
            allowed = f"{info.allowed} {info.unit}".rstrip()
            raise InputError(f"{source}: {name} = {value!r} is out of range. Allowed: {allowed}.")
    # msgspec leaves defaults on the class, and would then omit them when the parameters are stored.
    return dataclasses.replace(params)  # type: ignore[type-var]


def parameter_file(
    model: str, kind: type, values: Mapping[str, Any], about: Mapping[str, Any] | None = None
) -> str:
    """The text of a parameter file. Values are numbers, text, booleans, or lists of those."""

    def line(name: str, value: Any) -> str:
        key = name if name.isascii() and name.isidentifier() else toml_value(name)
        return f"{key} = {toml_value(value)}"

    lines = [line("version", FORMAT_VERSION), line("model", model), "", "[params]"]
    for name, info in describe(kind).items():
        if values.get(name) is not None:
            remark = "; ".join(filter(None, (f"{info.allowed} {info.unit}".strip(), info.meaning)))
            lines.append(line(name, values[name]) + (f"  # {' '.join(remark.split())}" if remark else ""))
    if about:
        lines += ["", "[about]", *(line(name, value) for name, value in about.items())]
    return "\n".join(lines) + "\n"
