"""Time limits for symbolic work.

A watching thread raises an exception inside the working one. That needs neither signals nor `fork`, so it
works in notebooks, in threads and on Windows. It cannot stop a call into compiled code, which is why
`polynomial` also limits the size of what it hands to FLINT.
"""

from __future__ import annotations

import ctypes
import threading
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_REPEAT_SECONDS = 0.2  # a destructor or a bare `except` can swallow the exception


class GaveUp(Exception):
    """Symbolic work was abandoned. The message completes the sentence "Gave up because ..."."""


class _Discarded(BaseException):
    pass


def _raise_in(thread: int, exception: type[BaseException]) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(exception))


def _discard_pending(thread: int) -> None:
    """By replacing it. Clearing it leaves a flag set, on which Python 3.11 spins under a profiler or debugger."""
    try:
        _raise_in(thread, _Discarded)
        for _ in range(1000):
            pass
    except _Discarded:
        pass


def within(seconds: float, work: Callable[[], T]) -> T:
    """The result of `work()`, or `GaveUp` once `seconds` have passed. Limits may be nested."""

    class Expired(BaseException):
        """One class for each call, so that an inner limit does not catch an outer one's."""

    if seconds <= 0:
        raise GaveUp("it ran out of time")
    worker = threading.get_ident()
    finished, guard = threading.Event(), threading.RLock()  # an outer limit may strike while it is held
    running, fired = True, False

    def watch() -> None:
        nonlocal fired
        delay = min(seconds, threading.TIMEOUT_MAX)
        while not finished.wait(delay):
            with guard:
                if not running:
                    return
                fired = True
                _raise_in(worker, Expired)
            delay = _REPEAT_SECONDS

    try:
        try:
            guard.acquire()  # holds the watcher back until its thread has started cleanly
            threading.Thread(target=watch, daemon=True).start()
            guard.release()
            return work()
        finally:
            running = False
            with guard:
                if fired:
                    _discard_pending(worker)
            finished.set()
    except Expired:
        raise GaveUp("it ran out of time") from None


class Step:
    """One step of a derivation: its attempts share a deadline, and what is given up is said once."""

    def __init__(self, seconds: float, say: Callable[[str], None]) -> None:
        self._deadline = time.monotonic() + seconds
        self._say = say

    def run(self, work: Callable[[], T]) -> T:
        return within(self._deadline - time.monotonic(), work)

    def attempt(self, work: Callable[[], T], goal: str, instead: str) -> T | None:
        """The result of `work()`, or None after saying that `goal` was given up."""
        try:
            return self.run(work)
        except GaveUp as reason:
            self._say(f"Gave up on {goal} because {reason}; {instead}.")
            return None
