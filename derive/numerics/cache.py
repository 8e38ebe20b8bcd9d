"""Loads generated source. What numba compiles is kept on disk under the hash of its source, so a kernel can
never be run for any equations but its own.
"""

from __future__ import annotations

import hashlib
import os
import sys
import threading
import types
from functools import lru_cache
from pathlib import Path
from pickle import UnpicklingError

import platformdirs

from derive.errors import DeriveError
from derive.files import write_atomically

# A folder that cannot be written to, or a file in it that is cut short.
_CACHE_FAULTS = (DeriveError, OSError, EOFError, UnpicklingError, RuntimeError)

_lock = threading.Lock()


def cache_folder() -> Path:
    return Path(os.environ.get("DERIVE_CACHE") or platformdirs.user_cache_dir("epiderive"))


@lru_cache(maxsize=64)
def plain_module(source: str) -> types.ModuleType:
    module = types.ModuleType("derive_kernel")
    exec(compile(source, "<derive kernel>", "exec"), vars(module))
    return module


def compiled_module(source: str) -> types.ModuleType:
    """Compiled now or read from the cache. Where nothing can be written, it is compiled for this process."""
    name = f"derive_kernel_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    with _lock:
        if name not in sys.modules:
            path = cache_folder() / f"{name}.py"
            try:
                if not path.is_file():
                    write_atomically(path, source)
                _run(name, source, str(path), cached=True)
            except _CACHE_FAULTS:
                _run(name, source, f"<{name}>", cached=False)
        return sys.modules[name]


def _run(name: str, source: str, filename: str, cached: bool) -> None:
    module = sys.modules[name] = types.ModuleType(name)  # numba looks a cached function's module up by name
    vars(module).update(__file__=filename, _cache=cached)
    try:
        exec(compile(source, filename, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
