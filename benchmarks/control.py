"""One strategy of kenya_control, against direct multiple shooting in CasADi with IPOPT."""

import tempfile
from collections.abc import Callable

import casadi
import numpy as np
import sympy as sp

import derive
from benchmarks.measure import best_of, empty_cache, header, in_fresh_process, row

_STEPS = 560


def casadi_solver(model: derive.Model, only: tuple[str, ...]) -> Callable[[], float]:
    """RK4 with constant controls on each step, expanded, and started from a run with the controls at 0."""
    found, n, m = derive.analyse(model).control, len(model.states), len(model.controls)
    x, u = casadi.SX.sym("x", n), casadi.SX.sym("u", m)
    values = {key: model.values[key] for key in model.parameters}
    formulas = [
        f.subs(model.definitions).subs(values) for f in [*model.equations.values(), found.running_cost]
    ]
    rates = sp.lambdify([*model.states, *model.controls], formulas)(
        *casadi.vertsplit(x), *casadi.vertsplit(u)
    )
    f, h = casadi.Function("f", [x, u], [casadi.vertcat(*rates)]), float(model.control.horizon) / _STEPS
    k1 = f(x, u)
    k2 = f(x + h / 2 * k1[:n], u)
    k3 = f(x + h / 2 * k2[:n], u)
    change = h / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + h * k3[:n], u))
    step = casadi.Function("step", [x, u], [x + change[:n], change[n]])
    start = np.array([float(value) for value in model.initial.values()])
    states, controls = casadi.MX.sym("states", n, _STEPS), casadi.MX.sym("controls", m, _STEPS)
    ends, costs = step.map(_STEPS)(casadi.horzcat(start, states[:, :-1]), controls)
    problem = {"x": casadi.veccat(states, controls), "f": casadi.sum2(costs), "g": casadi.vec(ends - states)}
    options = {"expand": True, "print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = casadi.nlpsol("solver", "ipopt", problem, options)
    guess = step.mapaccum(_STEPS)(start, np.zeros((m, _STEPS)))[0]
    top = [float(high) * (name.name in only) for name, (_, high) in model.control.bounds.items()]
    arguments = {
        "x0": casadi.veccat(guess, np.zeros(m * _STEPS)),
        "lbx": [-np.inf] * (n * _STEPS) + [0] * (m * _STEPS),
        "ubx": [np.inf] * (n * _STEPS) + top * _STEPS,
    }
    return lambda: float(solver(**arguments, lbg=0, ubg=0)["f"])


def main() -> None:
    model = derive.load("kenya_control")
    header("strategy", "derive, ms", "error of J", "CasADi, ms", "error of J", "ratio")
    for name, members in model.control.strategies.items():
        only = tuple(map(str, members))
        exact = derive.optimise(model, only=only, rtol=1e-9).objective
        theirs, their_value = best_of(casadi_solver(model, only), 2)
        their_error = abs(their_value / exact - 1)
        for rtol in (1e-6, 3e-7, 1e-7, 3e-8, 1e-8):  # the loosest that is as accurate as the peer
            ours, value = best_of(lambda: derive.optimise(model, only=only, rtol=rtol).objective)  # noqa: B023
            if abs(value / exact - 1) <= their_error:
                break
        row(name, 1e3 * ours, abs(value / exact - 1), round(1e3 * theirs), their_error, theirs / ours)
    header("from start to J, strategy 1", "seconds", "MB")
    script = "import derive; derive.optimise(derive.load('kenya_control'), only='u2,u3')"
    with tempfile.TemporaryDirectory() as folder:
        for label in ("derive, nothing compiled yet", "derive, a later process"):
            row(label, *in_fresh_process(script, **empty_cache(folder))[:2])
    script = "import derive, benchmarks.control as b; b.casadi_solver(derive.load('kenya_control'), ('u_2', 'u_3'))()"
    row("CasADi", *in_fresh_process(script)[:2])
