"""Compiles LLVM text for this processor. It takes a fraction of a second, so nothing is kept on disk."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import lru_cache

import llvmlite.binding as llvm

_lock = threading.Lock()


@lru_cache(maxsize=32)
def _engine(source: str) -> llvm.ExecutionEngine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten(), opt=2, jit=True
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source, llvm.create_context()), machine)
    engine.finalize_object()
    return engine


def machine_code(source: str) -> Callable[[str], int]:
    """From a function's name to its address, which is good for as long as this result is kept."""
    with _lock:
        engine = _engine(source)

    def address(name: str) -> int:
        with _lock:
            return int(engine.get_function_address(name))

    return address
