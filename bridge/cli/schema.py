"""Print the wire protocol's JSON Schema, for checking a rig's messages or generating its types."""

import argparse

from bridge.cli.output import print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "message", nargs="?", choices=("state", "input", "command"), help="(default: all three)"
    )


def run(args: argparse.Namespace) -> int:
    from hil.protocol_schema import protocol_schema

    print_json(protocol_schema(args.message))
    return 0
