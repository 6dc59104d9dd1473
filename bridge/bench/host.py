"""How much time a virtual machine's host withholds. Nothing inside the machine can make up for it."""

from pathlib import Path

_STEAL = 7  # its place among the first line's numbers; those after it are counted twice


def clock_ticks(stat: Path = Path("/proc/stat")) -> tuple[int, int]:
    """Of all cores so far: those that the host took, and all. Zero where the system does not tell."""
    try:
        ticks = [int(word) for word in stat.read_bytes().partition(b"\n")[0].split()[1:]]
        return ticks[_STEAL], sum(ticks[: _STEAL + 1])
    except (OSError, ValueError, IndexError):
        return 0, 0


def withheld(before: tuple[int, int], after: tuple[int, int]) -> float:
    """The share of the time between two readings."""
    return (after[0] - before[0]) / max(after[1] - before[1], 1)
