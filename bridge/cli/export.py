"""Write a recording as a table with one row per state, or for a measurement tool or a viewer."""

import argparse
from pathlib import Path

from bridge.cli.options import add_recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    parser.add_argument(
        "out",
        type=Path,
        metavar="OUT",
        help="ends in .csv, .parquet, .mf4 (MDF 4), or .mcap (for Foxglove and Lichtblick)",
    )


def run(args: argparse.Namespace) -> int:
    from bridge.recording.export import export
    from bridge.recording.reader import Recording

    count = export(Recording(args.recording), args.out)
    print(f"Wrote {count:,} states to {args.out}")
    return 0
