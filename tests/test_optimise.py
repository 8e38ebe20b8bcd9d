"""The solver, against published optima, closed forms, finite differences and scipy's integrators."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import assemble
from scipy.integrate import solve_ivp
from test_pontryagin import problem

import derive
from derive import DeriveError, optimise
from derive.inner import inner
from derive.numerics.control.problem import Problem, compiled_of
from derive.numerics.control.strategies import rank


@pytest.mark.parametrize(
    ("only", "objective"),
    [
        ("", 20551921),
        ("u2,u3", 2038756),
        ("u1,u3", 4760700),
        ("u1,u2", 2036552),
        (None, 2036552),
        ("u_1", 20377600),
        ("u_2", 2038757),
        ("u_3", 4796520),
    ],
)
def test_kenya(only, objective):
    found = optimise(derive.load("kenya_control"), only=only)
    assert found.objective == pytest.approx(objective, rel=1e-5)
    assert sum(found.parts.values()) == pytest.approx(found.objective)
    assert found.converged and found.residual < 1e-6 and "local" in found.message


def test_kenyas_profiles():
    model = derive.load("kenya_control")
    nets, every = optimise(model, only=["u_2", "u_3"]), optimise(model)
    assert nets.t[nets["u_2"] == 1].max() == pytest.approx(137.3, abs=0.3)
    assert not nets["u_1"].any()
    assert every["u_1"].max() == pytest.approx(0.27, abs=0.01)
    assert every["u_3"].max() < 0.003


def test_seir_vaccination():
    equations = "S'=b*N-d*S-c*S*I-u*S; E'=c*S*I-(e+d)*E; I'=e*E-(g+a+d)*I; N'=(b-d)*N-a*I"
    values, start = "b=0.525 d=0.5 c=0.0001 e=0.5 g=0.1 a=0.2", "S=1000 E=100 I=50 N=1165"
    found = optimise(problem(equations, "0.1*I+u^2", {"u": [0, 0.9]}, values, start, horizon=20))
    assert found.objective == pytest.approx(13.39673, abs=2e-5)
    assert found["u"][0] == pytest.approx(0.19002, abs=1e-4)


def test_an_unbounded_control_with_a_terminal_cost():
    found = optimise(problem("x'=x+u", "u^2/2", {"u": None}, terminal="5*x^2"))
    exact = -10 * np.exp(-found.t) / (5 - 4 * np.exp(-2))
    assert found["u"] == pytest.approx(exact, abs=1e-4)
    assert found["lambda_x"] == pytest.approx(-exact, abs=1e-4)
    assert found.objective == pytest.approx(5 / (5 - 4 * np.exp(-2)), rel=2e-6)


def test_bang_bang():
    found = optimise(problem("x'=x+u", "", {"u": [0, 2]}, initial="x=5", horizon=2, maximise="2*x-3*u"))
    switch = 2 - np.log(2.5)
    away = abs(found.t - switch) > 0.005
    assert found["u"][away] == pytest.approx(2.0 * (found.t < switch)[away])
    assert found.objective == pytest.approx(14 * np.exp(2) - 20 - 10 * switch, rel=2e-6)


@pytest.mark.parametrize(
    ("equations", "cost", "bounds", "control", "objective"),
    [
        ("x'=u", "x^2", [-1, 1], {"horizon": 2}, 1 / 3),  # ends on a singular arc
        ("x'=u", "x^2+u^2", None, {"horizon": 5000}, 1),
        ("x'=5*x+u", "x^2+u^2", None, {"horizon": 2}, 5 + np.sqrt(26)),
        ("x'=u", "x^2+1e-6*u^2", None, {}, 1e-3),
        ("x'=u", "1e12*x^2+1e12*u^2", None, {}, 1e12 * np.tanh(1)),
        ("x'=1e-6*u", "1e-9*x^2+1e-21*u^2", None, {}, 1e-9 * np.tanh(1)),
        ("x'=u", "x^2+u^2", None, {"horizon": 60, "discount": 1}, (np.sqrt(5) - 1) / 2),
        ("x'=z; z'=1e7*(u-z)", "x^2+u^2", None, {}, np.tanh(1)),  # stiff
        (
            "x'=u*Piecewise((1, (t>70)&(t<70.1)), (0, True))",
            "u^2",
            None,
            {"horizon": 99, "terminal": "x^2"},
            1 / 1.1,
        ),
        ("x'=-u", "2*u-u^2", [0, 1], {"terminal": "2*x^2"}, 7 / 8),  # concave: all or nothing
        ("x'=-u", "0", [0, 2], {"terminal": "x^2"}, 0),
        ("x'=-u", "-log(u)", [0.01, 9], {"terminal": "-3*x"}, -2 + np.log(3)),
    ],
)
def test_hard_problems_with_known_optima(equations, cost, bounds, control, objective):
    found = optimise(problem(equations, cost, {"u": bounds}, **control))
    assert found.objective == pytest.approx(objective, rel=1e-5, abs=1e-12 * (objective == 0))


def replayed(model, found, kernel):
    """J by scipy, under the controls that were found."""

    def rates(t, z):
        p = kernel.parameters(**{u: np.interp(t, found.t, found[u]) for u in found.controls})
        return [*kernel.rhs(t, z[:-1], p), kernel.running_cost(t, z[:-1], p)]

    run = solve_ivp(rates, (0, found.t[-1]), [*kernel.initial(), 0], method="LSODA", rtol=1e-8, atol=1e-9)
    return run.y[-1, -1]


@pytest.mark.slow
def test_a_stiff_epidemic_with_controls_that_multiply(kernel_of):
    control = {
        "horizon": 60,
        "minimise": "I_h + 2000*u^2 + 900*v^2",
        "bounds": {"u": [0, 0.9], "v": [0, 0.5]},
    }
    changes = {"gamma": "gamma*(1-u)*(1-v)"}
    model = derive.load("abidjan").variant(substitute=changes, control=control)
    found = optimise(model)
    assert "SDIRK4" in found.method
    assert found.objective == pytest.approx(replayed(model, found, kernel_of(model)), rel=1e-4)
    assert found.objective < min(optimise(model, only=x).objective for x in "uv")


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_adjoint_gradients_equal_finite_differences(seed):
    base, rng = assemble(seed, 2, 2), np.random.default_rng(seed)
    u, v = sp.symbols("u v")
    used = sorted(
        set().union(*(rate.free_symbols for rate in inner(base.model).rates.values()))
        & set(base.model.parameters),
        key=str,
    )
    first, second = rng.choice(used, 2, replace=False)
    control = {"horizon": 9, "minimise": sum(base.infected) * (1 + u) + u**2 + u * v, "discount": 0.1}
    control |= {"terminal": base.infected[0] ** 2, "bounds": {u: [0, 1], v: [0, 1]}}
    model = base.model.variant(
        substitute={first: first * (1 - u) * (1 - v / 2), second: second * (1 + v**2)}, control=control
    )
    posed = Problem(compiled_of(model), [True, True], 60)
    mesh, controls, direction = (
        np.linspace(0, 9, 91),
        rng.uniform(0.2, 0.8, (90, 2)),
        rng.normal(size=(90, 2)),
    )
    for posed.stiff in (False, True):
        up, down = (posed.trial(mesh, controls + side * direction).loss for side in (1e-5, -1e-5))
        assert (posed.trial(mesh, controls).gradient * direction).sum() == pytest.approx(
            (up - down) / 2e-5, rel=1e-5
        )


def test_no_convergence_gives_a_reason_and_no_curve(cli):
    model = problem("x'=x^2+u", "x+u^2", {"u": [0, 1]}, horizon=3)
    with pytest.raises(DeriveError, match="blows up"):
        optimise(model)
    found = optimise(model, check=False)
    assert not found.converged and not found.u.size
    outcome = cli("optimise", "kenya_control", "--budget", 0, "--json", "--out", "here")
    assert outcome.status == 1 and "ran out" in outcome.err and not Path("here").exists()
    assert json.loads(outcome.out)["converged"] is False


def test_a_problem_with_no_optimum_is_not_called_solved():
    assert (
        not optimise(
            problem("x'=u", "x^2-u^2+1", {"u": [-1, 1]}, initial="x=0"), check=False, budget=3
        ).objective
        > 1e-3
    )


def test_simple_and_extended_dominance():
    costs, effects = [0, 100, 90, 300, 400, 900], [0, 10, 30, 35, 60, 70]
    assert rank(costs, effects) == [
        ("efficient", None),
        ("dominated", None),
        ("efficient", 3),
        ("extendedly dominated", None),
        ("efficient", pytest.approx(310 / 30)),
        ("efficient", 50),
    ]


def test_infections_averted_are_the_susceptibles_spared():
    equations = "S'=-b*(1-u)*S*I; I'=b*(1-u)*S*I-(g+v)*I; R'=(g+v)*I"
    model = problem(
        equations,
        "I+90*u^2+900*v^2",
        {"u": [0, 0.5], "v": [0, 0.1]},
        "b=4e-4 g=0.1",
        "S=990 I=10",
        horizon=80,
    )
    compared = derive.compare_strategies(model)
    assert [x.name for x in compared.strategies] == ["no control", "u", "v", "u + v"]
    both, none = compared["u + v"], compared["no control"]
    assert both.averted == pytest.approx(both.solution["S"][-1] - none.solution["S"][-1])
    assert both.cost == pytest.approx(both.objective - both.solution.parts["I"])
    assert both.acer == pytest.approx(both.cost / both.averted)


def test_the_command(cli):
    assert json.loads(cli("optimise", "kenya_control", "--only", "u2,u3", "--json").out)["objective"] == (
        pytest.approx(2038756, rel=1e-5)
    )
    assert cli("optimise", "kenya_control", "--strategies", "--out", "here").status == 0
    rows = list(csv.DictReader(Path("here/strategies.csv").read_text().splitlines()))
    assert [float(row["objective"]) for row in rows] == pytest.approx(
        [20551921, 2038756, 4760700, 2036552, 2036552], rel=1e-5
    )
    assert rows[2]["status"] == "dominated"
    assert all(
        Path("here", name).read_bytes().startswith(b"\x89PNG") for name in ("states.png", "controls.png")
    )
    assert "Did you mean" in cli("optimise", "kenya_control", "--only", "u_22").err


@pytest.mark.parametrize("price", [3, 7])
def test_a_push_past_a_threshold_beats_doing_nothing(price):
    """Below x = 0.4 the state falls back to 0, so no control is a local optimum, with J = 40."""
    from scipy.integrate import solve_ivp

    control = derive.Control(horizon=40, minimise=f"1 - x + {price}*(3*u + 10*u^2)", bounds={"u": (0, 3)})
    model = derive.Model(
        "tipping", "dx/dt = 2*x*(1 - x)*(x - 0.4) + u*(1 - x)", control=control, initial={"x": 0}
    )

    def pushed(t, y):
        x, u = y[0], 0.15 * (t < 6)
        return [2 * x * (1 - x) * (x - 0.4) + u * (1 - x), 1 - x + price * (3 * u + 10 * u**2)]

    by_hand = solve_ivp(pushed, (0, 40), [0, 0], rtol=1e-8, max_step=0.1).y[1, -1]
    found = derive.optimise(model)
    assert found.objective < min(by_hand, 39) and found["x"][-1] > 0.99
    assert any("disagree" in note and "near 40." in note for note in found.notes)
