"""Run a rig against `drivebridge run`, as two processes in lockstep. The other drives use this."""

import json
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

DRIVEBRIDGE = [sys.executable, "-c", "import sys; from bridge.cli.main import main; sys.exit(main())"]


@contextmanager
def running_bridge(flags: Sequence[str]) -> Iterator[tuple[str, str]]:
    """A bridge in lockstep, and its two endpoints."""
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        state, command = (f"tcp://127.0.0.1:{server.getsockname()[1]}" for server in (one, other))
    wire = ["--lockstep", "--state", state, "--command", command]
    with subprocess.Popen([*DRIVEBRIDGE, "run", "--no-record", *wire, *flags], stderr=subprocess.PIPE) as run:
        try:
            assert run.stderr
            said = []
            while not (line := run.stderr.readline()).startswith(b"ready"):
                if not line:
                    sys.exit(b"".join(said).decode())
                said.append(line)
            threading.Thread(target=run.stderr.read, daemon=True).start()  # or else its pipe could fill
            yield state, command
        finally:
            run.terminate()


def episodes(rig: Sequence[str], bridge: Sequence[str]) -> list[dict[str, Any]]:
    """The outcome of each episode. `rig` is a command such as ["sim", "cut_in"]; `bridge` holds flags."""
    with running_bridge(bridge) as (state, command):
        wire = ["--lockstep", "--state", state, "--command", command]
        done = subprocess.run([*DRIVEBRIDGE, *rig, *wire, "--json"], stdout=subprocess.PIPE, check=False)
    if not done.stdout:
        sys.exit(done.returncode)
    return list(json.loads(done.stdout)["episodes"])


def went_well(episode: dict[str, Any]) -> bool:
    """It ran to its end without contact, on the road, and the model gave every command."""
    return episode["ended"] in ("duration", "distance", "route_end") and set(episode["statuses"]) == {"ok"}
