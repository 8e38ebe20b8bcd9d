"""Ensembles against heyoka, libRoadRunner and scipy, at equal achieved error.

Each peer runs at a tolerance of 1e-8. derive runs at the loosest tolerance at which its error is no larger. The
error is the largest over checked members, times and states, relative to each state's largest value.
"""

import tempfile
from collections.abc import Callable
from functools import partial

import heyoka
import numpy as np
import roadrunner
import sympy as sp
from scipy.integrate import odeint, solve_ivp

import derive
from benchmarks.measure import best_of, cpu_times, empty_cache, header, in_fresh_process, row

_TOLERANCE = 1e-8
_CHECKED = 32
_WORST_ERROR = 1e-7
Members = dict[str, np.ndarray]
Solver = Callable[[int], np.ndarray]  # runs the first so many members


def members_of(model: derive.Model, count: int) -> Members:
    rng = np.random.default_rng(0)
    return {x.name: float(model.values[x]) * rng.uniform(0.5, 1.5, count) for x in model.parameters}


def _rates(model: derive.Model) -> list[sp.Expr]:
    return [rate.subs(model.definitions) for rate in model.equations.values()]


def _start(model: derive.Model) -> np.ndarray:
    return np.array([float(x) for x in model.initial.values()])


def _python_function(model: derive.Model) -> Callable[..., list[float]]:
    return sp.lambdify(
        [model.time, model.states, list(model.parameters)], _rates(model), "math", dummify=True, cse=True
    )


def with_odeint(
    model: derive.Model, members: Members, times: np.ndarray, tolerance: float = _TOLERANCE
) -> Solver:
    f, start, table = _python_function(model), _start(model), np.column_stack(list(members.values())).tolist()
    options = {"rtol": tolerance, "atol": tolerance, "tfirst": True, "mxstep": 10**6}
    return lambda count: np.array([odeint(f, start, times, (p,), **options) for p in table[:count]])


def with_heyoka(
    model: derive.Model, members: Members, times: np.ndarray, width: int, tolerance: float = _TOLERANCE
) -> Solver:
    states = heyoka.make_vars(*map(str, model.states))
    rates = _python_function(model)(0, states, [heyoka.par[k] for k in range(len(members))])
    start, table = np.tile(_start(model)[:, None], width), np.array(list(members.values()))
    solver = heyoka.taylor_adaptive_batch(list(zip(states, rates, strict=True)), start.copy(), tol=tolerance)
    grid = np.tile(times[:, None], width)

    def solve(count: int) -> np.ndarray:
        out = np.empty((count, times.size, len(states)))
        for k in range(0, count, width):
            solver.set_time(0.0)
            solver.state[:], solver.pars[:] = start, table[:, k : k + width]
            out[k : k + width] = solver.propagate_grid(grid)[-1].transpose(2, 0, 1)
        return out

    return solve


def with_roadrunner(model: derive.Model, members: Members, times: np.ndarray) -> Solver:
    with tempfile.TemporaryDirectory() as folder:
        runner = roadrunner.RoadRunner(str(derive.export(model, f"{folder}/model.xml")))
    runner.integrator.relative_tolerance = runner.integrator.absolute_tolerance = _TOLERANCE
    runner.timeCourseSelections = list(map(str, model.states))
    slots = np.array([runner.model.getGlobalParameterIds().index(name) for name in members], np.int32)
    table = np.column_stack(list(members.values()))

    def one(p: np.ndarray) -> np.ndarray:
        runner.reset()
        runner.model.setGlobalParameterValues(slots, p)
        return np.array(runner.simulate(0, times[-1], times.size))

    return lambda count: np.array([one(p) for p in table[:count]])


def _error(y: np.ndarray, exact: np.ndarray) -> float:
    return float((abs(y[: len(exact)] - exact) / abs(exact).max(axis=1, keepdims=True)).max())


def _against(
    name: str, count: int, times: np.ndarray, peers: dict[str, tuple[Callable[..., Solver], int]]
) -> None:
    model = derive.load(name)
    members = members_of(model, count)
    exact = with_odeint(model, members, times, 1e-13)(_CHECKED)
    for label, (make, sample) in peers.items():
        solve = make(model, members, times)
        theirs, y = best_of(lambda: solve(sample), 3)  # noqa: B023
        for tolerance in 10 ** -np.arange(5, 13.1, 0.25):
            options = {"rtol": tolerance, "atol": tolerance, "workers": 1}
            error = _error(
                derive.ensemble(model, {x: v[:_CHECKED] for x, v in members.items()}, times, **options).y,
                exact,
            )
            if error <= _error(y, exact):
                break
        ours = best_of(lambda: derive.ensemble(model, members, times, **options))[0] / count  # noqa: B023
        row(
            f"{name}, {times.size} times",
            label,
            1e6 * theirs / sample,
            _error(y, exact),
            1e6 * ours,
            error,
            theirs / sample / ours,
        )


def _worst_error(y: np.ndarray, exact: np.ndarray) -> float:
    return float((abs(y - exact) / (abs(exact) + 1e-3)).max())


def _loosest(run: Callable[[float], Callable[[], np.ndarray]], exact: np.ndarray) -> Callable[[], np.ndarray]:
    calls = map(run, 10 ** -np.arange(6, 16, 0.25))
    return next(call for call in calls if _worst_error(call(), exact) <= _WORST_ERROR)


def at_a_worst_error(points: tuple[int, ...] = (2, 53, 366)) -> None:
    """Each at its loosest tolerance that keeps every state of every member within 1e-7 of its own value plus 1e-3."""
    model, count = derive.load("kenya"), 4096
    members = members_of(model, count)
    header("kenya at a worst error of 1e-7", "heyoka, µs a member", "derive, µs", "ratio")
    for times in (np.linspace(0, 365, k) for k in points):

        def theirs(width: int, tolerance: float, times: np.ndarray = times) -> Callable[[], np.ndarray]:
            return partial(with_heyoka(model, members, times, width, tolerance), count)

        def ours(rtol: float, times: np.ndarray = times) -> Callable[[], np.ndarray]:
            return lambda: derive.ensemble(model, members, times, rtol=rtol, atol=1e-3 * rtol, workers=1).y

        exact = theirs(16, 1e-18)()
        runs = [ours, *(partial(theirs, width) for width in (8, 16, 32))]
        own, *by_width = cpu_times([_loosest(run, exact) for run in runs], 10)
        heyokas = min(by_width)
        row(f"{times.size} times", 1e6 * heyokas / count, 1e6 * own / count, heyokas / own)


def against_plain_runs() -> None:
    sir, times, members = derive.load("sir"), np.linspace(0, 200, 101), {"beta": np.linspace(0.25, 0.6, 1000)}
    campaign = sir.variant(events=[{"when": "I > S/20", "set": {"S": "S/2", "R": "R + S/2"}}])
    kenya, year = derive.load("kenya"), np.linspace(0, 365, 53)
    pairs = {
        "1,000 runs of sir, with an event": [
            partial(derive.ensemble, x, members, times, workers=1) for x in (sir, campaign)
        ],
        "one run of kenya, with values": [
            partial(derive.simulate, kenya, year, values=x)
            for x in (None, {"beta_v": float(kenya.values["beta_v"])})
        ],
    }
    header("work", "without, µs", "with, µs", "ratio")
    for label, calls in pairs.items():
        plain, other = cpu_times(calls, 100)
        row(label, round(1e6 * plain), round(1e6 * other), other / plain)


def main() -> None:
    at_a_worst_error()
    against_plain_runs()
    header("work", "peer", "its µs a member", "its error", "derive, µs", "error", "ratio")
    peers = {
        **{f"heyoka, batches of {k}": (lambda *a, k=k: with_heyoka(*a, k), 4096) for k in (4, 8, 16)},
        "libRoadRunner": (with_roadrunner, 512),
        "odeint": (with_odeint, 64),
    }
    for points in (2, 53, 366):
        _against("kenya", 4096, np.linspace(0, 365, points), peers)
    _against("abidjan", 1024, np.linspace(0, 100, 101), {"libRoadRunner": (with_roadrunner, 256)})

    model, times = derive.load("kenya"), np.linspace(0, 365, 53)
    header("kenya, 53 times", "one core, ms", "two cores, ms", "ratio")
    for count, repeats in ((4096, 100), (65536, 10)):
        members = members_of(model, count)
        calls = [partial(derive.ensemble, model, members, times, atol=1e-8, workers=k) for k in (1, 2)]
        one, two = np.median(
            [[best_of(call, 1)[0] for call in calls] for _ in range(repeats)], axis=0
        ).tolist()
        row(f"{count:,} members", 1e3 * one, 1e3 * two, one / two)

    f, p = _python_function(model), [float(model.values[x]) for x in model.parameters]
    exact = with_odeint(model, dict(zip(members, np.array(p)[:, None], strict=True)), times, 1e-13)(1)
    theirs, found = best_of(
        lambda: solve_ivp(f, (0, 365), _start(model), "LSODA", times, args=(p,), rtol=1e-8, atol=1e-8)
    )
    ours, run = best_of(lambda: derive.simulate(model, times), 50)
    header("one run of kenya", "LSODA, µs", "its error", "simulate, µs", "error", "ratio")
    row(
        "warm",
        round(1e6 * theirs),
        _error(found.y.T[None], exact),
        1e6 * ours,
        _error(run.y[None], exact),
        theirs / ours,
    )

    header("from start to result", "seconds", "MB")
    for call in ("simulate(m, [365])", "ensemble(m, {'beta_v': [1e-5, 2e-5]}, [365])"):
        with tempfile.TemporaryDirectory() as folder:
            for label in ("nothing compiled yet", "a later process"):
                script = f"import derive; m = derive.load('kenya'); derive.{call}"
                row(
                    f"{call.partition('(')[0]}, {label}", *in_fresh_process(script, **empty_cache(folder))[:2]
                )

    header("members, four summaries, one core", "seconds", "µs a member", "MB")
    for count in (10**4, 10**5, 10**6):
        _, megabytes, seconds = in_fresh_process(_MANY.format(count=count))
        row(f"{count:,}", seconds, 1e6 * seconds / count, megabytes)


_MANY = """
    import time, derive, numpy as np
    model, rng = derive.load("kenya"), np.random.default_rng(0)
    members = {{x: float(v) * rng.uniform(0.5, 1.5, {count}) for x, v in model.values.items()}}
    summaries = ["peak(I_h)", "peak_time(I_h)", "final(R_h)", "integral(I_h)"]
    options = dict(summaries=summaries, trajectories=False, workers=1)
    derive.ensemble(model, {{}}, [365], **options)
    start = time.perf_counter()
    derive.ensemble(model, members, [365], **options)
    result = time.perf_counter() - start
"""
