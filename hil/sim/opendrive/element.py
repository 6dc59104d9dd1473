"""An element of an OpenDRIVE file, whose faults are named by their line."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from controllers.errors import InputError

_LARGEST = 1e9  # of any number, so that all arithmetic on them stays finite


@dataclass(slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)

    def all(self, tag: str, *deeper: str) -> Iterator["Element"]:
        for child in self.children:
            if child.tag == tag:
                yield from child.all(*deeper) if deeper else (child,)

    def text(self, name: str) -> str:
        if name not in self.attributes:
            raise self.fault(f"lacks `{name}`")
        return self.attributes[name].strip()

    def word(self, name: str) -> str:
        return self.attributes.get(name, "").strip().lower()

    def number(self, name: str) -> float:
        text = self.text(name)
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not abs(value) <= _LARGEST:
            raise self.fault(f"has {name}={text[:40]!r}, which must be a number such as 1.5, within ±1e9")
        return value

    def fault(self, problem: str) -> InputError:
        return InputError(f"line {self.line}: <{self.tag}> {problem}.")
