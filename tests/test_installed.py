"""Machines that are less obliging than a developer's."""

import os
import subprocess
import sys

import numpy as np
import pytest

SIMULATE = [sys.executable, "-m", "derive", "simulate", "sir", "--until", "50", "--points", "3"]


@pytest.mark.slow
def test_a_home_folder_that_cannot_be_written_to(tmp_path):
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file" / "home")  # not even root can write below a file
    kept = {key: x for key, x in os.environ.items() if not key.startswith(("XDG_", "MPL", "NUMBA_"))}
    # The last setting stands for an installation that cannot be written to either.
    environment = kept | {"HOME": nowhere, "NUMBA_CACHE_LOCATOR_CLASSES": "UserWideCacheLocator"}
    done = subprocess.run(
        [sys.executable, "-m", "derive", "run", "sir"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "<svg" in (tmp_path / "out/sir/report.html").read_text("utf-8")


@pytest.mark.slow
def test_two_processes_fill_one_cache_and_a_third_reads_it(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    both = [subprocess.Popen(SIMULATE, env=environment, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    tables = [process.communicate()[0] for process in both]
    cached = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb?")}
    tables.append(
        subprocess.run(SIMULATE, env=environment, capture_output=True, text=True, check=True).stdout
    )
    assert [process.returncode for process in both] == [0, 0] and len(set(tables)) == 1
    assert np.loadtxt(tables[0].splitlines()[1:], delimiter=",")[:, 0] == pytest.approx([0, 25, 50])
    assert cached and cached == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb?")}


def test_compiled_code_is_freed_safely_from_a_reference_cycle():
    """The collector finalises a cycle in any order, and LLVM crashes if a context goes before its engine."""
    script = """
import ctypes, gc
from derive.numerics.machine_code import machine_code
gc.disable()
for k in range(40):
    cycle = [machine_code(f"define i32 @f() {{ ret i32 {k} }}")]
    cycle.append(cycle)
    if k == 0:
        first = cycle
gc.collect()
assert ctypes.CFUNCTYPE(ctypes.c_int)(first[0]("f"))() == 0
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
