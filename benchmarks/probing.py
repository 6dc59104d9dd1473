"""The error of the pedal maps that `drivebridge probe --move` writes, through the sockets.

python benchmarks/probing.py [--car truck] [--real-time]

CARLA's Tesla needs the public data in DRIVEBRIDGE_DATA.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from controllers import Vehicle
from controllers.userfiles import load_toml
from tests.bridge.probe.cars import CARS, Ideal, Rig, Tesla, map_errors, over_sockets

RIGS = {
    "clean": {"rate": 50},
    "noisy": {"rate": 10, "speed": 12, "noise": 0.1, "position_noise": 0.02},
    "hilly": {"rate": 100, "noise": 0.05, "grade": lambda x: 0.05 * np.sin(x / 60), "sends": ("z",)},
}


def main() -> int:
    cars = CARS | {"accel": Ideal()}
    if data := os.environ.get("DRIVEBRIDGE_DATA"):
        cars["tesla"] = Tesla(Path(data))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--car", action="append", choices=cars, help="repeatable (default: all)")
    parser.add_argument("--rig", action="append", choices=RIGS, help="repeatable (default: all)")
    parser.add_argument("--real-time", action="store_true", help="a minute for each; by default lockstep")
    args = parser.parse_args()
    results = [
        measure(f"{car:<10}{rig:<6}", Rig(cars[car], **RIGS[rig]), args.real_time)
        for car in args.car or cars
        for rig in args.rig or RIGS
    ]
    return 0 if all(results) else 1


def measure(name: str, rig: Rig, real_time: bool) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        found, last = over_sockets(rig, folder, lockstep=not real_time)
        took = time.perf_counter() - began
        if not found["passed"]:
            print(name, [finding["text"] for finding in found["findings"] if finding["verdict"] == "fault"])
            return False
        file = Path(folder, found["vehicle"])
        errors = map_errors(file.read_text(), load_toml(file, Vehicle), rig.car)
    _, y, speed, accel = np.array(rig.history).T
    print(
        f"{name} error {np.sqrt(np.mean(errors**2)):.2f} m/s², at most {np.abs(errors).max():.2f}; "
        f"{rig.x:.0f} m in {last.t:.0f} s ({took:.0f} s on the clock); up to {speed.max():.1f} m/s, "
        f"{accel.min():.1f} to {accel.max():.1f} m/s², {np.abs(y).max():.1f} m sideways; hold {last.hold}",
        flush=True,
    )
    return True


if __name__ == "__main__":
    sys.exit(main())
