"""A model follows the leader of each recorded drive for its whole length, through the sockets.

python benchmarks/follow_recorded_leader.py DRIVE.csv... [--model idm] [--rate 10] [--pedals]
"""

import argparse
import sys
from pathlib import Path

from through_sockets import episodes, went_well


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("drives", nargs="+", type=Path)
    parser.add_argument("--model", default="idm")
    parser.add_argument("--rate", default="10")
    parser.add_argument("--pedals", action="store_true", help="on a car that only its pedals drive")
    args = parser.parse_args()
    results = []
    for drive in args.drives:
        rig = [
            "sim",
            "recorded_leader",
            "--leader",
            str(drive),
            "--rate",
            args.rate,
            *["--pedals"] * args.pedals,
        ]
        results += episodes(rig, ["--model", args.model])
        print(f"{drive.name}: {results[-1]['summary']}; commands {results[-1]['statuses']}", flush=True)
    print(f"{args.model}: {sum(map(went_well, results))} of {len(results)} drives completed without contact")
    return 0 if all(map(went_well, results)) else 1


if __name__ == "__main__":
    sys.exit(main())
