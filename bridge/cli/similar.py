"""Compare a model with recorded drivers in situations like a given one. See docs/similar.md."""

import argparse
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

from bridge.cli.options import add_as_published, add_json, add_seed, add_workers, positive, whole, within
from bridge.cli.output import print_json, print_table, say
from bridge.text import printable

if TYPE_CHECKING:
    from bridge.offline.similar.highd import Files, Traffic
    from bridge.offline.similar.results import Trials
    from bridge.offline.similar.search import Query
    from bridge.offline.similar.situations import Situation
    from controllers.registry import Recipe

_NEAREST, _LISTED = 300, 20
_MOST_RUNS = 100_000  # in all


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="traffic in highD's layout")
    add("situation", nargs="?", metavar="RECORDING:VEHICLE:FRAME", help="without it, lane changes are listed")
    add("--example", action="store_true", help="first write scripted traffic to DIR, to try the command on")
    add("--model", default="cei", metavar="M", help="the model to validate (default cei)")
    add("--others", metavar="M", help="the model of the neighbours (default: the same)")
    add_as_published(parser)
    add("--count", type=whole, metavar="N", help=f"of situations (default {_NEAREST}; in a list, {_LISTED})")
    add("--runs", type=whole, default=10, metavar="N", help="of each situation (default 10)")
    add("--remaining", type=positive, default=3.0, metavar="S", help="least time left in view (default 3)")
    add("--rate", type=within(1, 1000), default=20.0, metavar="HZ", help="states a second (default 20)")
    add_seed(parser)
    add_workers(parser, keep=True)
    add(
        "--out",
        type=Path,
        metavar="FILE.html",
        help="a new file for the page (default similar.html, numbered)",
    )
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    from bridge.offline.similar.highd import recordings_in
    from controllers import InputError

    if 0 in (args.count, args.runs):
        raise InputError("--count and --runs must be at least 1.")
    if args.situation and args.runs * (args.count or _NEAREST) > _MOST_RUNS:
        raise InputError(f"--count times --runs is above the limit of {_MOST_RUNS:,}. Lower one.")
    if args.example:
        from bridge.offline.similar.example import write_example

        write_example(args.folder, args.seed)
        say(f"Wrote scripted traffic to {args.folder}. Nobody drove it.")
    recordings = recordings_in(args.folder)
    return _validate(args, recordings) if args.situation else _list(args, recordings)


def _list(args: argparse.Namespace, recordings: "list[Files]") -> int:
    from bridge.offline.similar.situations import lane_changes

    notes: list[str] = []
    every = chain.from_iterable(map(lane_changes, _read(recordings, notes)))
    changes = list(islice(every, args.count or _LISTED))
    for note in notes:
        say(note)
    if args.json:
        print_json(changes)
    elif not changes:
        print("Nobody changes lane among neighbours here. Any RECORDING:VEHICLE:FRAME can be asked about.")
    else:
        rows = []
        for one in changes:
            numbers = (one.crosses_after, one.speed, one.lead_gap, one.lead_speed)
            cells = ("-" if value is None else f"{value:.1f}" for value in numbers)
            rows.append((one.situation, one.side, *cells, str(one.neighbours)))
        header = ("Situation", "Changes", "After, s", "Speed, m/s", "Gap, m", "Lead, m/s", "Neighbours")
        print_table(header, rows)
        if len(changes) == (args.count or _LISTED):
            print("--count lists more.")
        print(
            printable(f"Next: drivebridge similar {args.folder} {changes[0].situation} --count 10 --runs 2")
        )
    return 0


def _validate(args: argparse.Namespace, recordings: "list[Files]") -> int:
    from bridge.offline.similar import results
    from bridge.offline.similar.page import page_of
    from bridge.targets import HTML, check_folder, check_new_file
    from controllers.newfiles import save_text
    from controllers.registry import resolve

    if args.out:
        check_new_file(args.out, *HTML)
    else:
        check_folder(Path())
    others, notes = args.others or args.model, list[str]()
    with redirect_stdout(sys.stderr):  # a plug-in may print
        recipe = resolve(args.model, seed=args.seed, as_published=args.as_published)
        resolve(others)
    query, situations = _search(args, recordings, notes)
    trials = _simulate(args, situations, recipe, others, notes)
    summary = results.Summary(
        args.situation, args.model, others, args.as_published, args.seed, args.runs, results.shares(trials),
        results.decisions(trials), results.agreements(trials), results.entries(trials), notes,
    )  # fmt: skip
    if args.json:
        print_json(summary)
    else:
        print(printable(results.headline(summary)))
        for table in results.tables(summary):
            print(f"\n{table.title}")
            print_table(table.header, table.rows)
        print("", *map(printable, notes), sep="\n", flush=True)
    say(f"Page: {save_text(page_of(summary, trials, query), args.out or Path('similar.html'))}")
    return 0 if all(map(all, trials.runs)) else 1


def _search(
    args: argparse.Namespace, recordings: "list[Files]", notes: list[str]
) -> "tuple[Query, list[Situation]]":
    from bridge.offline.similar.search import nearest, query_at
    from controllers.errors import InputError, unknown

    if not (asked := re.fullmatch(r"(.+):(\d{1,9}):(\d{1,9})", args.situation.strip())):
        raise InputError(
            f"cannot read the situation {args.situation[:60]!r}. Give RECORDING:VEHICLE:FRAME, such as "
            "24:952:17620, or leave it out for a list."
        )
    own = next((files for files in recordings if files.name.lstrip("0") == asked[1].lstrip("0")), None)
    if own is None:
        raise InputError(unknown("recording", asked[1], (files.name for files in recordings)))
    traffic = _read([own, *(files for files in recordings if files is not own)], notes)
    first = next(traffic)
    query, count = query_at(first, first.row_of(int(asked[2]), int(asked[3]))), args.count or _NEAREST
    situations = nearest(query, chain([first], traffic), count, args.remaining)
    if not situations:
        raise InputError(f"no such situation has {args.remaining:g} s of its track left. Lower --remaining.")
    if len(situations) < count:
        notes.append(f"Only {len(situations)} vehicles qualify, so all are taken, however unlike they are.")
    return query, situations


def _simulate(
    args: argparse.Namespace, situations: "list[Situation]", recipe: "Recipe", others: str, notes: list[str]
) -> "Trials":
    from bridge.offline.pool import Failure, run_jobs
    from bridge.offline.similar.results import Trials
    from bridge.offline.similar.simulation import jobs_for, simulate

    jobs, count = jobs_for(situations, recipe, others, args.runs, args.rate), len(situations)
    done = run_jobs(
        simulate, jobs, workers=args.workers, scheduler=args.scheduler, keep=args.keep, title="Simulating"
    )
    failures = [(situations[i % count].name, one) for i, one in enumerate(done) if isinstance(one, Failure)]
    if len(failures) == len(jobs):
        raise failures[0][1].error
    if failures:
        name, first = failures[0]
        notes.append(f"{len(failures)} of {len(jobs)} runs failed, and are left out. {name}: {first.message}")
    behaviours = [None if isinstance(one, Failure) else one for one in done]
    return Trials(situations, [behaviours[i : i + count] for i in range(0, len(jobs), count)])


def _read(recordings: "Sequence[Files]", notes: list[str]) -> "Iterator[Traffic]":
    """One at a time, as a real one has a million rows."""
    from bridge.offline.similar.highd import read_traffic

    for number, files in enumerate(recordings, 1):
        say(f"Reading recording {files.name} ({number} of {len(recordings)})")
        traffic = read_traffic(files)
        notes += traffic.notes
        yield traffic
        del traffic
