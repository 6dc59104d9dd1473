"""What commands print: tables, JSON, TOML and remarks. Users' text stays text."""

import io
import json
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence

from bridge.text import printable

_NARROWEST = 20  # characters; a last column with less room is not wrapped


def say(text: str) -> None:
    """A remark, a warning or an error: on standard error, so that it stays out of a result."""
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """No cell is cut short. An empty column is left out, and on a terminal the last is wrapped."""
    lines = [[printable(str(cell)) for cell in row] for row in (headings, *rows)]
    columns = [column for column in zip(*lines, strict=True) if any(column[1:])]
    widths = [max(map(len, column)) + 2 for column in columns[:-1]]
    room = shutil.get_terminal_size().columns - sum(widths) - 1
    wraps = sys.stdout.isatty() and room >= _NARROWEST
    for *cells, last in zip(*columns, strict=True):
        last = ("\n" + " " * sum(widths)).join(textwrap.wrap(last, room)) if wraps else last
        print(("".join(map(str.ljust, cells, widths)) + last).rstrip())


def print_json(content: object, indent: int | None = 2) -> None:
    """In ASCII, which every pipe carries, and with null for a number that JSON does not have."""
    import msgspec

    plain = json.loads(json.dumps(msgspec.to_builtins(content)), parse_constant=lambda _: None)
    print(json.dumps(plain, indent=indent))


def print_toml(text: str) -> None:
    """It is meant to be sent to a file, which must be UTF-8 whatever the system's own encoding is."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    print(text, end="")
