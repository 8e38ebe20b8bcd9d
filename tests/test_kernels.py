"""Generated kernels, against sympy's own substitution and against finite differences."""

import os
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import assemble, ignore_giving_up, mixed_groups
from scipy.integrate import solve_ivp
from zoo import SIR, ZOO, build

import derive
from derive import DeriveWarning, Model, analyse
from generated import kenya


def test_the_committed_kernel_works_with_scipy():
    p = kenya.parameters()
    run = solve_ivp(
        kenya.rhs, (0, 70), kenya.initial(), args=(p,), jac=kenya.jacobian, method="LSODA", rtol=1e-9
    )
    assert run.y[kenya.STATES.index("I_v"), -1] == pytest.approx(31251.34)
    assert kenya.r0(kenya.parameters(beta_v=2e-5)) == pytest.approx(2 * 18.1928627 + 0.0255431)
    assert kenya.sensitivity(p)[kenya.PARAMETERS.index("mu_v")] == pytest.approx(-2.386091)
    assert kenya.rhs(0, kenya.dfe(p), p) == pytest.approx(np.zeros(8), abs=1e-9)
    with pytest.raises(TypeError, match="betav is not a parameter"):
        kenya.parameters(betav=1)


def check_kernel(model, k):
    a, p = analyse(model), k.parameters()
    y = np.random.default_rng(0).uniform(0.1, 0.9, len(model.states))
    point = {**model.values, **dict(zip(model.states, y, strict=True))}
    rates = [float(rate.subs(model.definitions).xreplace(point)) for rate in model.equations.values()]
    assert k.rhs(0, y, p) == pytest.approx(rates)
    steps = 1e-6 * np.eye(len(y))
    slopes = (k.rhs(0, y[:, None] + steps, p) - k.rhs(0, y[:, None] - steps, p)) / 2e-6
    assert k.jacobian(0, y, p) == pytest.approx(slopes, abs=1e-6)
    assert k.dfe(p) == pytest.approx([a.value(x) for x in a.dfe.values()])
    assert k.r0(p) == pytest.approx(a.value(a.r0))
    if len(p):
        up, down = (k.r0(p[:, None] * (1 + side * np.eye(len(p)))) for side in (1e-6, -1e-6))
        assert k.sensitivity(p) == pytest.approx(np.log(up / down) / 2e-6, abs=1e-6)
        sets = np.stack([p, 1.01 * p], axis=1)
        assert k.sensitivity(sets)[:, 1] == pytest.approx(k.sensitivity(1.01 * p), abs=1e-12)


@pytest.mark.parametrize("name", ZOO)
@pytest.mark.slow
def test_kernels_of_many_kinds_of_model(name, kernel_of):
    check_kernel(ZOO[name].model(), kernel_of(ZOO[name].model()))


@ignore_giving_up
@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_kernels_of_random_models(kernel_of, seed):
    model = assemble(seed).model
    check_kernel(model, kernel_of(model))


def test_kernels_for_quantities_with_no_formula(kernel_of):
    groups, _ = mixed_groups(4)
    check_kernel(groups, kernel_of(groups))
    equations = "S'=L+b*S*exp(-a*(S+V))-beta*S*I-(mu+v)*S; V'=v*S-mu*V^2; I'=beta*S*I-(gamma+mu)*I"
    implicit = build(equations, f"{SIR} L=0.01 b=0.1 a=0.5 v=0.01", infected="I")
    with pytest.warns(DeriveWarning, match="Gave up"):
        check_kernel(implicit, kernel_of(implicit))


NAMES = ["pi", "e", "lambda", "lambda_", "np", "y", "p", "rhs", "out", "x0", "values", "parameters", "_zeros"]
NAMES += [
    "β",
    "beta",
    "µ",
    "μ",
    "min",
    "None",
    "a b",
    "x\nimport os",
    '"""',
    "1st",
    "exp",
    "t_",
    "self",
    "_cache",
]


def test_no_name_can_clash(kernel_of):
    values = {sp.Symbol(name): k + 2 for k, name in enumerate(NAMES)}
    S, I = sp.symbols("r0 jacobian")
    total = sum((k + 1) * x for k, x in enumerate(values))
    model = Model(
        '../"""\nimport os #',
        {S: 1 - S - S * I, I: S * I - total * I / 10**4},
        parameters={
            x: derive.Parameter(value, description='"""\nraise\u2028 \\') for x, value in values.items()
        },
        initial={I: 1},
        description="coding: utf-7\nraise SystemExit",
    )
    k = kernel_of(model)
    expected = sum((k + 1) * (k + 2) for k in range(len(NAMES))) / 10**4
    assert k.rhs(0, [0, 1], k.parameters())[1] == pytest.approx(-expected)
    assert k.r0(k.parameters(**{"lambda": 14})) == pytest.approx(1 / (expected + 30 / 10**4))
    assert tuple(NAMES) == k.PARAMETERS
    assert derive.simulate(model, [2]).y == pytest.approx(derive.simulate(model, [2], compiled=False).y)


def test_values_that_are_formulas_follow_what_they_use(kernel_of):
    k = kernel_of(
        build("S'=-beta*S*I; I'=beta*S*I-gamma*I", "beta=R*gamma/n gamma=1/D D=5 R=2 n=100", "S=n-I I=1")
    )
    assert k.r0(k.parameters(D=7, n=[10, 20])) == pytest.approx([2, 2])
    assert k.initial(k.parameters(n=[10, 20])).tolist() == [[9, 19], [1, 1]]
    assert k.initial().tolist() == [99, 1]


def test_a_kernel_says_where_its_formulas_stop_holding(kernel_of):
    k = kernel_of(ZOO["aquatic stage"].model())
    with pytest.warns(RuntimeWarning, match="do not hold"):
        assert np.isnan(k.r0(k.parameters(phi=[6, 0.2]))).tolist() == [False, True]


def test_a_model_with_no_dfe_or_no_values_still_has_a_kernel(kernel_of):
    k = kernel_of(build("S'=1-b*S*I-S; I'=m+b*S*I-I", "b=2", infected="I"))
    assert k.rhs(0, [1, 0], k.parameters(m=3)).tolist() == [0, 3]
    with pytest.raises(TypeError, match="gives m no value"):
        k.parameters()
    with pytest.raises(ValueError, match="E202"):
        k.r0(k.parameters(m=3))


@pytest.mark.slow
def test_output_is_the_same_in_every_process(tmp_path):
    script = (
        "import sys, derive, zoo, random_models as r\n"
        "models = [c.model(c.inferable) for c in list(zoo.ZOO.values())[::5]]\n"
        "for m in [*models, r.assemble(3).model, r.mixed_groups(3)[0]]:\n"
        "    print(*(derive.generate(m, sys.argv[1]).with_suffix(end).read_text() for end in ('.py', '.md')))"
    )
    outputs = [
        subprocess.run(
            [sys.executable, "-c", script, tmp_path],
            env={**os.environ, "PYTHONHASHSEED": seed, "PYTHONPATH": os.path.dirname(__file__)},
            capture_output=True,
            check=True,
        ).stdout
        for seed in ("1", "2")
    ]
    assert outputs[0] == outputs[1] != b""
