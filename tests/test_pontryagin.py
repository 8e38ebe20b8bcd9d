"""The derived conditions, against sympy's own derivatives and against searching H by brute force."""

import json

import numpy as np
import pytest
import sympy as sp
from zoo import build, formula

import derive
from derive import DeriveError, DeriveWarning, analyse


def problem(equations, cost, bounds, values="", initial="x=1", definitions="", **control):
    control = {
        "horizon": 1,
        "bounds": bounds,
        **({} if "maximise" in control else {"minimise": cost}),
        **control,
    }
    return build(equations, values, initial, definitions, control=control)


def same(found, text):
    return sp.simplify(found - formula(text)) == 0


def test_kenya_has_the_terms_that_its_paper_lacks():
    found = analyse(derive.load("kenya_control")).control
    through_beta = "(1-u_2)*(beta_h*S_h*(lambda_S_h-lambda_E_h) + beta_v*S_v*(lambda_S_v-lambda_E_v))"
    assert same(found.adjoints["I_v"], f"lambda_I_v*mu_v - A_4 + {through_beta}")
    assert same(found.laws["u_3"].stationary, "L*kappa*(lambda_S_v - lambda_L)/(2*B_3)")
    assert found.adjoints["S_h"].has(formula("lambda_S_h - lambda_E_h"))
    assert found.second_order.status == "proved"


def test_definitions_discounting_and_a_terminal_cost():
    model = problem(
        "S'=-b*(1-u)*S*I/N; I'=b*(1-u)*S*I/N-g*I", "I+B*u^2*S", {"u": [0, 1]}, "", "S=9 I=1", "N=S+I",
        terminal="C*I^2/N", discount="r", horizon="T",
    )  # fmt: skip
    found = analyse(model).control
    rates = "b*(1-u)*S*I/(S+I)*(lambda_I-lambda_S) - g*I*lambda_I"
    H = formula(f"exp(-r*t)*(I+B*u^2*S) + {rates}")
    assert sp.simplify(found.hamiltonian - H) == 0
    for x in model.states:
        assert sp.simplify(found.adjoints[x] + H.diff(x)) == 0
        assert sp.simplify(found.transversality[x] - formula("exp(-r*T)*C*I^2/(S+I)").diff(x)) == 0
    assert same(found.laws["u"].stationary, "exp(r*t)*b*I*(lambda_I-lambda_S)/(2*B*(S+I))")


BOX = {"u": [0, 1], "v": [0, 1]}
LAWS = [
    ("x'=-u*x", "x+u^2", {"u": [0, 1]}, "clipped"),
    ("x'=-u*x", "x+u^2*x", {"u": [0.1, 1]}, "clipped"),
    ("x'=-u*x", "x+u^3", {"u": [0, 2]}, "clipped"),
    ("x'=-u*x", "x+u^4", {"u": [0, 1]}, "clipped"),
    ("x'=-u*x", "x+u^2+u^3", {"u": [0, 1]}, "clipped"),
    ("x'=-u*x", "x+exp(2*u)/4", {"u": [0, 1]}, "clipped"),
    ("x'=-u*x", "x+u/3", {"u": [0, 1]}, "bang-bang"),
    ("x'=-u*x", "x+sqrt(u)", {"u": [0, 1]}, "ends"),
    ("x'=-u*x", "x+u-u^2/2", {"u": [0, 1]}, "ends"),
    ("x'=(1-u)^2*x", "x+u^2/4", {"u": [0, 1]}, "mixed"),
    ("x'=-u/(1+u)*x", "x+u^2", {"u": [0, 3]}, "implicit"),
    ("x'=-u*x", "x+u^2+exp(u)", {"u": [-1, 1]}, "implicit"),
    ("x'=-u*x", "x+(u^2-1)^2", {"u": [-2, 2]}, "implicit"),
    ("x'=-u*x", "x+abs(u)+u^2", {"u": [-1, 1]}, "implicit"),
    ("x'=(1-u)*(1-v)*x", "x+u^2+v^2/2", BOX, "coupled"),
    ("x'=-(u+v)*x", "x+u^2+v^2+1.9*u*v", BOX, "coupled"),
    ("x'=(1-u)*(1-v)*x", "x+u+v/2", BOX, "coupled"),
]


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(("equation", "cost", "bounds", "kind"), LAWS)
def test_the_law_is_the_best_point_of_the_box(equation, cost, bounds, kind, sense, kernel_of):
    model = problem(equation, cost, bounds, **({} if sense > 0 else {"maximise": f"-({cost})"}))
    law, k = analyse(model).control.laws["u"], kernel_of(model)
    assert law.kind == kind
    grid = np.reshape(np.meshgrid(*(np.linspace(*ends, 201) for ends in bounds.values())), (len(bounds), -1))
    rng = np.random.default_rng(1)
    y, lam = rng.uniform(0.2, 2, (1, 12)), rng.uniform(-4, 4, (1, 12))
    best = k.control_law(0, y, lam, k.parameters())
    assert k.control_law(0, y[:, 0], lam[:, 0], k.parameters()) == pytest.approx(best[:, 0])
    assert (grid.min(axis=1, keepdims=True) <= best).all() and (best <= grid.max(axis=1, keepdims=True)).all()
    for x, costate, u in zip(y.T, lam.T, best.T, strict=True):
        assert (
            sense * k.hamiltonian(0, x, costate, u)
            <= (sense * k.hamiltonian(0, x, costate, grid)).min() + 1e-8
        )
        if law.law is not None:
            assert float(law.law.subs({"x": x[0], "lambda_x": costate[0]})) == pytest.approx(u[0], abs=1e-6)


def test_an_adjoint_never_takes_a_name_that_is_in_use():
    a = analyse(problem("V'=-lambda_V*V-u*V", "V+u^2", {"u": [0, 1]}, "lambda_V=2", "V=1"))
    assert same(a.control.adjoints["V"], "(lambda_V + u)*lambda_V_adj - 1")
    assert "lambda_V_adj" in a.notes[0]


def test_a_switch_on_a_state_is_warned_of():
    with pytest.warns(DeriveWarning, match="switches with a state"):
        _ = analyse(problem("x'=Piecewise((1, x>2), (2, True))-u", "x+u^2", {"u": [0, 1]})).control


@pytest.mark.parametrize(
    ("cost", "bounds", "control", "code", "words"),
    [
        ("x+u^2", {"u": [1, 0]}, {}, "E130", "reversed"),
        ("x+u^2", {"u": [0, 1], "v": [0, 1]}, {}, "E130", "v appears in no equation"),
        ("x+u^2", {"u": [0, 1]}, {"horizon": None}, "E130", "no horizon"),
        ("x+u", {"u": [0, "inf"]}, {}, "E131", "linear in u"),
        ("x-u^2", {"u": [0, "inf"]}, {}, "E131", "no upper bound"),
        ("x+u^3", {"u": None}, {}, "E131", "no lower bound"),
        ("x+0*u^2", {"u": None}, {}, "E131", "unbounded in u"),
        ("", {"u": None}, {"maximise": "x+u^2"}, "E131", "unbounded in u"),
        ("-x+sqrt(1+u^2)/10", {"u": [0, "inf"]}, {}, "E131", "unbounded in u"),
    ],
)
def test_an_ill_posed_problem_is_refused(cost, bounds, control, code, words):
    with pytest.raises(DeriveError, match=words) as caught:
        derive.optimise(problem("x'=u-x", cost, bounds, **control))
    assert caught.value.code == code


def test_show_control(cli):
    shown = json.loads(cli("show", "kenya_control", "control", "--json", "--set", "u_2=0.5").out)["control"]
    assert shown["r0"]["value"] == pytest.approx(18.2184057 / 2)
    assert shown["sensitivity"]["u_2"]["value"] == pytest.approx(-1)
    assert shown["laws"]["u_1"]["stationary"]["expr"] == "(lambda_I_h - lambda_R_h)*I_h/(2*B_1)"
    assert cli("show", "sir", "control").status == 2
