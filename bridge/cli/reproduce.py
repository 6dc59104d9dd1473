"""Run the papers' experiments, compare with their claims, and write a page of plots.

A claim that does not hold is a finding, so the exit code is still 0.
"""

import argparse
from pathlib import Path

from bridge.cli.options import whole
from bridge.cli.output import print_json, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", nargs="?", metavar="MODEL", help="one of the papers' models (default: all)")
    parser.add_argument(
        "--out", type=Path, metavar="FILE.html", help="a new file (default reproduce-MODEL.html, numbered)"
    )
    parser.add_argument("--seed", type=whole, default=0, metavar="N", help="for random trials (default 0)")
    parser.add_argument("--json", action="store_true", help="print JSON, and write a page only with --out")


def run(args: argparse.Namespace) -> int:
    from rich.console import Console

    from bridge.pages import saving
    from bridge.reproduce import runner, views
    from controllers.newfiles import save_text

    chosen, path = runner.experiments(args.model), args.out
    if path is not None:
        saving.check_target(path)
    elif not args.json:
        path = Path(f"reproduce-{chosen[0][0] if args.model else 'all'}.html")
        saving.check_folder(path.parent)
    results = runner.run_all(chosen, args.seed, Console(stderr=True, highlight=False))
    if path is not None:
        path = save_text(views.as_page(results, args.seed), path)
    if args.json:
        print_json(views.as_json(results, args.seed))
    else:
        views.print_tables(results, Console(highlight=False))
    if path is not None:
        say(f"Plots and criteria are in {path}")
    return 0
