"""Take the bridge's place, and check a rig's rate, units, signs and gains. Exit 1 if it finds a fault."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from bridge.cli.options import add_endpoints, add_json, add_set, positive
from bridge.cli.output import print_json, say
from bridge.text import printable

if TYPE_CHECKING:
    from bridge.probe.examination import Examination
    from bridge.settings import WireSettings

LISTEN, MOVE = 10.0, 60.0  # s


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_endpoints(parser)
    parser.add_argument("--keys", metavar="DIR", help="from `drivebridge keys`; needed beyond loopback")
    parser.add_argument(
        "--duration",
        type=positive,
        metavar="S",
        help=f"stop this long after `ready` (default {LISTEN:g}; with --move, {MOVE:g} at most)",
    )
    parser.add_argument(
        "--move",
        action="store_true",
        help="the car may move, along a straight and empty road: send small steps",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE.toml",
        help="a new file for the vehicle (default probed_vehicle.toml, numbered)",
    )
    add_set(parser, "a [wire] setting", "wire.connect_state=true")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    from bridge.probe.examination import Examination
    from bridge.settings import Settings, load_settings
    from bridge.targets import check_folder, check_new_file
    from controllers import InputError

    if args.out and not args.move:
        raise InputError("the vehicle for --out is measured by moving the car. Add --move.")
    if args.out:
        check_new_file(args.out)
    elif args.move:
        check_folder(Path())
    flags = {"wire.state": args.state, "wire.command": args.command, "wire.keys": args.keys}
    settings, examination = load_settings(None, flags, args.set), Examination(args.move)
    if settings != Settings(wire=settings.wire):
        raise InputError("the probe has only [wire] settings, as in --set wire.connect_state=true.")
    _listen(examination, settings.wire, args.duration or (MOVE if args.move else LISTEN))
    findings = examination.findings()
    faults = [finding for finding in findings if finding.verdict == "fault"]
    file = None if faults else _write_vehicle(examination, args.out)
    if args.json:
        print_json({"passed": not faults, "findings": findings, "vehicle": file and str(file)})
    else:
        for finding in findings:
            verdict = "FAULT" if finding.verdict == "fault" else finding.verdict
            print(printable(f"{verdict:<10}{finding.check:<17}{finding.text}"))
        print(f"\nFaults: {len(faults)}" if faults else "\nNothing is wrong in what could be checked.")
        if file:
            print(f"Wrote {file}. Use it with: drivebridge run --set vehicle={file}")
    return 1 if faults else 0


def _listen(examination: "Examination", settings: "WireSettings", seconds: float) -> None:
    import contextlib
    import time

    from bridge.live.wire import Wire
    from hil.protocol import encode
    from hil.stopping import on_signals

    stopped: list[bool] = []
    with contextlib.closing(Wire(settings)) as wire, on_signals(lambda: stopped.append(True)):
        endpoints = f"states on {wire.state_endpoint}, commands on {wire.command_endpoint}"
        say(f"ready: probing, {endpoints}, for up to {seconds:g} s")
        end = time.perf_counter() + seconds
        while time.perf_counter() < end and not (stopped or examination.is_done):
            if (frames := wire.receive()) is None:
                wire.wait(0.05)
            elif command := examination.answer(frames, time.perf_counter()):
                wire.publish(encode(command))
        if command := examination.parting():
            wire.publish(encode(command))


def _write_vehicle(examination: "Examination", path: Path | None) -> Path | None:
    from controllers.newfiles import save_text
    from controllers.userfiles import toml_value

    if examination.response is None:
        return None
    lines = ["# Measured by `drivebridge probe --move`, at one speed and with small steps.", "version = 1"]
    vehicle = examination.response.vehicle(*examination.size)
    lines += [f"{key} = {toml_value(value)}" for key, value in vehicle.items()]
    return save_text("\n".join([*lines, ""]), path or Path("probed_vehicle.toml"))
