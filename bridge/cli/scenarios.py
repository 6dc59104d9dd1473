"""List the built-in simulator's scenarios, or print one to start your own from."""

import argparse

from bridge.cli.output import print_table, print_toml


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="print this scenario's file")


def run(args: argparse.Namespace) -> int:
    from controllers.userfiles import MAX_TOML_BYTES, read_text, read_toml
    from hil.shipped import find, shipped

    if args.name:
        print_toml(read_text(find("scenarios", args.name), MAX_TOML_BYTES))
        return 0
    rows = ((name, read_toml(path).get("title", "")) for name, path in shipped("scenarios").items())
    print_table(("Scenario", "What happens"), rows)
    print("\nWatch one: drivebridge demo --scenario NAME")
    print("Start your own: drivebridge scenarios NAME > mine.toml")
    return 0
