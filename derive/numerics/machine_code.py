"""Loads generated source. It is found by its own text, so a kernel can never run for equations but its own.

LLVM compiles a model's routines in hundredths of a second, so they are not kept on disk; the integrators are.
"""

from __future__ import annotations

import threading
import types
import weakref
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from llvmlite.binding import ContextRef, ExecutionEngine

_LONGEST_TO_OPTIMISE = 3_000_000  # characters; optimising takes more than linear time

_lock = threading.Lock()


@lru_cache(maxsize=64)
def plain_module(source: str) -> types.ModuleType:
    module = types.ModuleType("derive_kernel")
    exec(compile(source, "<derive kernel>", "exec"), vars(module))
    return module


def _free(engine: ExecutionEngine, context: ContextRef) -> None:
    engine.close()
    context.close()


@lru_cache(maxsize=32)
def _compiled(source: str) -> Callable[[str], int]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten(),
        opt=2 if len(source) <= _LONGEST_TO_OPTIMISE else 0,
        jit=True,
    )
    context = llvm.create_context()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source, context), machine)

    def address(name: str) -> int:
        with _lock:
            return int(engine.get_function_address(name))

    # Left to the garbage collector, the context may go before the engine, and LLVM then crashes.
    weakref.finalize(address, _free, engine, context).atexit = False
    engine.finalize_object()
    return address


def machine_code(source: str) -> Callable[[str], int]:
    """From the name of a function in this LLVM text to its address, good for as long as this result is kept."""
    with _lock:
        return _compiled(source)
