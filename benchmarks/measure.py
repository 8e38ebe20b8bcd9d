"""Timing, fresh processes and tables."""

import json
import os
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable, Sequence
from typing import Any

# Linux's ru_maxrss starts from the parent's, so its own count is read where there is one.
_PEAK = """
import json, pathlib, re, resource, time
status = pathlib.Path("/proc/self/status")
kilobytes = int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) if status.exists() else None
peak = kilobytes / 1e3 if kilobytes else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
print(json.dumps([globals().get("result"), peak, time.time()]))
"""


def best_of(work: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The shortest time in seconds, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def cpu_times(calls: Sequence[Callable[[], Any]], repeats: int) -> list[float]:
    """The least processor time of each. They take turns, so that a busy machine slows all alike."""
    least = [float("inf")] * len(calls)
    for _ in range(repeats):
        for k, call in enumerate(calls):
            start = time.process_time()
            call()
            least[k] = min(least[k], time.process_time() - start)
    return least


def in_fresh_process(script: str, **environment: str) -> tuple[float, float, Any]:
    """Seconds from start to result, peak megabytes, and the script's variable `result`."""
    command = [sys.executable, "-c", textwrap.dedent(script) + _PEAK]
    start = time.time()
    done = subprocess.run(
        command, env=os.environ | environment, stdout=subprocess.PIPE, text=True, check=True
    )
    result, megabytes, end = json.loads(done.stdout.splitlines()[-1])
    return end - start, megabytes, result


def empty_cache(folder: str) -> dict[str, str]:
    """The environment of a machine that has compiled nothing yet."""
    return {"NUMBA_CACHE_DIR": folder}


def row(*cells: object) -> None:
    print("| " + " | ".join(f"{x:.3g}" if isinstance(x, float) else str(x) for x in cells) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))
