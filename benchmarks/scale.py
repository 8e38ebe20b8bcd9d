"""Threshold analysis against pyR0compute, and on large models."""

import tempfile

from benchmarks.measure import empty_cache, header, in_fresh_process, row

_OURS = """
    import time, derive
    model, analyse = derive.load("abidjan"), derive.analyse
    start = time.perf_counter()
    a = analyse(model)
    a.dfe, a.F, a.V, a.r0
    result = time.perf_counter() - start
"""
_THEIRS = """
    import time, derive, pyr0compute
    model = derive.load("abidjan")
    equations = {x: rate.subs(model.definitions) for x, rate in model.equations.items()}
    start = time.perf_counter()
    pyr0compute.R0Model(equations, infected=list(model.infected)).R0
    result = time.perf_counter() - start
"""
_LARGE = """
    import tempfile, time, derive
    from tests.random_models import mixed_groups, staged_host_and_vector
    marks = [time.perf_counter()]
    model, _ = {build}
    marks.append(time.perf_counter())
    a = derive.analyse(model)
    a.value(a.r0), [a.value(index) for index in a.sensitivity.values()]
    marks.append(time.perf_counter())
    with tempfile.TemporaryDirectory() as folder:
        derive.generate(model, folder)
    marks.append(time.perf_counter())
    derive.simulate(model, [365])
    marks.append(time.perf_counter())
    result = [b - a for a, b in zip(marks, marks[1:])]
"""


def main() -> None:
    ours, theirs = (min(in_fresh_process(script)[2] for _ in range(3)) for script in (_OURS, _THEIRS))
    header("DFE, split and R0, imports aside", "derive, s", "pyR0compute, s", "ratio")
    row("abidjan", ours, theirs, theirs / ours)
    header("nothing cached, s", "declare", "R0 and all indices", "kernel", "one run", "whole process", "MB")
    builds = {"61 staged infected states": "staged_host_and_vector(30, 31)"}
    for label, build in (builds | {f"{k} groups": f"mixed_groups({k})" for k in (16, 40, 80, 160)}).items():
        with tempfile.TemporaryDirectory() as folder:
            seconds, megabytes, parts = in_fresh_process(_LARGE.format(build=build), **empty_cache(folder))
        row(label, *parts, seconds, round(megabytes))
