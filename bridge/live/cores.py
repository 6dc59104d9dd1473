"""What polling needs of the system's scheduler. Only Linux has all of it."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Callable

CAN_POLL = sys.platform == "linux"

if sys.platform == "linux":
    import resource

    _this_core = ctypes.CDLL(None).sched_getcpu
    give_way = os.sched_yield

    def switches() -> int:
        """How often this thread has had to give up its core."""
        return resource.getrusage(resource.RUSAGE_THREAD).ru_nivcsw

    def wake_elsewhere(process: int, wake: Callable[[], None]) -> None:
        """Have a process wake on another core than this one. Afterwards it may run anywhere again.

        In a virtual machine, Linux takes a sleeping core for a busy one, and would put both on this core.
        """
        allowed = None
        with contextlib.suppress(OSError):
            allowed = os.sched_getaffinity(process)
            os.sched_setaffinity(process, allowed - {_this_core()} or allowed)
        wake()
        if allowed:
            with contextlib.suppress(OSError):
                os.sched_setaffinity(process, allowed)

else:

    def give_way() -> None:
        pass

    def switches() -> int:
        return 0

    def wake_elsewhere(process: int, wake: Callable[[], None]) -> None:
        wake()
