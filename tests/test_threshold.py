"""The DFE, the split and R0 on models of many kinds, and the refusals."""

import warnings

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from random_models import assemble, ignore_giving_up, mixed_groups
from zoo import SIR, ZOO, build, formula

import derive
from derive import DeriveError, DeriveWarning, analyse
from derive.algebra.named_roots import PerronRoot
from derive.analysis.threshold import r0 as reproduction

OPEN_SIR = "S'=L-beta*S*I-mu*S; I'=beta*S*I-(gamma+mu)*I; R'=gamma*I-mu*R"


def numbers(a, matrix):
    return np.array([[a.value(x) for x in row] for row in matrix.tolist()])


def finite_difference_index(model, name, quantity=lambda a: a.r0):
    def at(scale):
        a = analyse(model.variant(parameters={name: model.values[name] * sp.Rational(scale)}))
        return np.log(a.value(quantity(a)))

    return (at("1.00001") - at("0.99999")) / 2e-5


@pytest.mark.parametrize("name", ZOO)
def test_r0_formula(name):
    a = analyse(ZOO[name].model())
    moved = {x: value * (1 + sp.Rational(k, 97)) for k, (x, value) in enumerate(a.model.values.items())}
    for values in (a.model.values, moved):
        assert float(a.r0.subs(values)) == pytest.approx(float(formula(ZOO[name].r0).subs(values)), rel=1e-10)
    spectrum = np.linalg.eigvals(numbers(a, a.dfe_jacobian))
    assert complex(a.eigenvalues[0].subs(a.model.values)).real == pytest.approx(spectrum.real.max(), abs=1e-7)


@pytest.mark.parametrize("name", ZOO)
def test_infected_states_are_inferred_or_asked_for(name):
    a = analyse(ZOO[name].model(infer=True))
    if ZOO[name].inferable:
        assert " ".join(map(str, a.infected)) == ZOO[name].infected
        assert "inferred" in a.notes[0]
    else:
        with pytest.raises(DeriveError, match="E201.*\n*.*\n*.*--infected"):
            _ = a.infected


@pytest.mark.slow
@ignore_giving_up
@given(st.integers(0, 10**6))
def test_random_models_agree_with_numeric_f_and_v(seed):
    built = assemble(seed)
    a = analyse(built.model)
    assert numbers(a, a.F) == pytest.approx(built.F)
    assert numbers(a, a.V) == pytest.approx(built.V)
    assert numbers(a, a.next_generation) == pytest.approx(built.F @ np.linalg.inv(built.V))
    assert a.value(a.r0) == pytest.approx(built.r0)
    assert set(analyse(built.model.variant(infected=None)).infected) == set(built.infected)
    name = list(built.model.parameters)[seed % len(built.model.parameters)]
    assert a.value(a.sensitivity[name]) == pytest.approx(finite_difference_index(built.model, name), abs=1e-6)


def test_five_mixed_groups_give_a_perron_root_with_exact_indices():
    model, matrix = mixed_groups(5)
    a = analyse(model)
    assert isinstance(a.r0, PerronRoot)
    expected = abs(np.linalg.eigvals(matrix)).max()
    assert a.value(a.r0) == pytest.approx(expected)
    assert float(a.r0.subs(model.values)) == pytest.approx(expected)
    for name in ("c_1_3", "gamma2", "mu"):
        assert a.value(a.sensitivity[name]) == pytest.approx(finite_difference_index(model, name), abs=1e-7)
    assert float(a.sensitivity["mu"].subs(model.values)) == pytest.approx(a.value(a.sensitivity["mu"]))
    at_threshold = analyse(model.variant(parameters={"mu": a.critical("mu")}))
    assert at_threshold.value(at_threshold.r0) == pytest.approx(1)


def test_a_dfe_with_no_formula_is_computed_and_differentiated():
    model = build(
        "S'=L+b*S*exp(-a*S)-beta*S*I-mu*S; I'=beta*S*I-(gamma+mu)*I",
        f"{SIR} L=0.01 b=0.1 a=0.5",
        infected="I",
    )
    a = analyse(model)
    with pytest.warns(DeriveWarning, match="Gave up on a formula for S"):
        size = a.value(a.dfe["S"])
        assert 0.01 + 0.1 * size * np.exp(-0.5 * size) == pytest.approx(0.02 * size)
        assert float(a.r0.subs(model.values)) == pytest.approx(0.4 * size / 0.12)
        assert a.value(a.sensitivity["a"]) == pytest.approx(finite_difference_index(model, "a"))


def test_with_no_time_at_all_the_numbers_are_still_right():
    a = analyse(derive.load("kenya"), budget=0)
    with pytest.warns(DeriveWarning, match="Gave up"):
        assert a.value(a.r0) == pytest.approx(18.2184057)
        assert a.value(a.sensitivity["kappa"]) == pytest.approx(0.145095, rel=1e-5)
        assert a.value(a.eigenvalues[0]) == pytest.approx(0.2016488)
        assert float(a.V_inverse[3, 3]) == pytest.approx(1 / 0.0323)
    assert {finding.status for finding in a.conditions.values()} == {"undecided"}


def test_formulas_need_no_values():
    a = analyse(build(ZOO["logistic"].equations, definitions="N=S+I+R"))
    assert sp.cancel(a.r0 - formula(ZOO["logistic"].r0)) == 0
    assert sp.cancel(a.critical("beta") - formula("(gamma+mu)*r/(K*(r-mu))")) == 0
    with pytest.raises(DeriveError, match="E124"):
        a.value(a.r0)


def test_a_closed_population_of_unknown_size_keeps_a_symbol():
    assert analyse(build("S'=-b*S*I; I'=b*S*I-g*I")).r0 == formula("b*S_0/g")
    assert analyse(build("S'=-b*S*I/N; I'=b*S*I/N-g*I; R'=g*I")).r0 == formula("b/g")
    assert analyse(build("S'=-b*S*I; I'=b*S*I-g*I", initial="S=n-1 I=1")).r0 == formula("b*n/g")


def test_other_equilibria_are_listed():
    a = analyse(ZOO["Allee effect"].model())
    assert a.dfe["S"] == formula("K")
    assert {other["S"] for other in a.other_dfes} == {0, formula("A")}


@pytest.mark.parametrize(
    ("equations", "values", "expected"),
    [
        (OPEN_SIR, "L=0 mu=0 beta=0.004 gamma=0.1", 4),
        ("S'=-beta*S*I-v*S; I'=beta*S*I-gamma*I; R'=gamma*I+v*S", "v=0 beta=0.004 gamma=0.1", 4),
        ("S'=-beta*S*I-v*S; I'=beta*I*(S+R/2)-gamma*I; R'=v*S-beta*I*R/2", "v=0 beta=0.004 gamma=0.1", 4),
        ("S'=b*(S+I)-beta*S*I-d*S; I'=beta*S*I-(gamma+d)*I", "b=0.1 d=0.1 beta=0.004 gamma=0.3", 1),
        ("S'=1-beta*S*I-S/50; I'=m+beta*S*I-gamma*I", "m=0 beta=0.004 gamma=0.1", 2),
    ],
)
def test_special_values_at_which_the_general_formula_fails(equations, values, expected):
    a = analyse(build(equations, values, "S=99 I=1", infected="I"))
    with pytest.warns(DeriveWarning, match="holds only for"):
        assert a.value(a.r0) == pytest.approx(expected)


def test_overrides():
    shedding = ZOO["shedding"].model()
    a = analyse(shedding.variant(new_infections={"I": "b*S*W/(K+W)+c*S*I", "W": "xi*I"}))
    direct, indirect = 100 * 0.001 / 0.22, 100 * 0.1 * 10 / (1000 * 0.3 * 0.22)
    assert a.value(a.r0) == pytest.approx((direct + np.sqrt(direct**2 + 4 * indirect)) / 2)
    closed = ZOO["closed mass action"].model()
    assert analyse(closed.variant(dfe={"S": 600, "R": 400})).r0 == formula("600*beta/gamma")
    assert analyse(derive.load("sir").variant(dfe={"S": "N"})).dfe["S"] == 1000


def test_type_reproduction_numbers_and_critical_values():
    a = analyse(ZOO["two mixed groups"].model().variant(parameters={"d": 0.2}))
    assert sp.cancel(a.type_reproduction("x") - formula("a/g + b*c/(g*(g-d))")) == 0
    assert a.value(a.type_reproduction("x", "y")) == pytest.approx(a.value(a.r0))
    with pytest.raises(DeriveError, match="E216"):
        a.type_reproduction("y")
    ghana = analyse(derive.load("ghana"))
    assert ghana.value(ghana.type_reproduction("I_H")) == pytest.approx(2.621963740**2)
    assert ghana.value(ghana.critical("b")) == pytest.approx(0.8 / 2.621963740)
    with pytest.raises(DeriveError, match="E217"):
        analyse(derive.load("kenya")).critical("beta_h")


def test_a_parameter_that_acts_through_another_has_an_index():
    a = analyse(build(OPEN_SIR, "L=1 mu=0.02 beta=0.01 gamma=1/D D=5"))
    assert a.value(a.sensitivity["D"]) == pytest.approx(0.2 / 0.22)
    assert a.value(a.critical("D")) == pytest.approx(1 / 0.48)


def test_conditions():
    def statuses(model):
        return [finding.status for finding in analyse(model).conditions.values()]

    assert statuses(derive.load("kenya")) == ["proved"] * 5
    assert statuses(derive.load("sir")) == ["proved"] * 4 + ["violated"]
    leaking = build(OPEN_SIR.replace("-mu*S", "-mu*S-h"), f"{SIR} L=1 h=0.5")
    assert analyse(leaking.variant(parameters={"gamma": 0.3})).conditions["A2"].status != "violated"
    assert statuses(ZOO["population as a state"].model())[1] == "violated"
    assert analyse(ZOO["fast and slow progression"].model()).conditions["A1"].provided == (formula("1-p"),)


def test_r0_of_zero_is_never_silent():
    a = analyse(build(OPEN_SIR, "L=1 mu=0.02 beta=0 gamma=0.1"))
    with pytest.warns(DeriveWarning, match="R0 is 0.*beta"):
        assert a.value(a.r0) == 0


@pytest.mark.parametrize(
    ("code", "equations", "values", "fields"),
    [
        ("E202", OPEN_SIR.replace("I'=", "I'=m+"), f"{SIR} L=1 m=0.1", {}),
        ("E202", OPEN_SIR.replace("I'=", "I'=m*S+"), f"{SIR} L=1 m=0.1", {"infected": None}),
        (
            "E202",
            OPEN_SIR.replace("I'=", "I'=Piecewise((m,(t>20)&(t<21)),(m/2,True))+"),
            f"{SIR} L=1 m=0.1",
            {},
        ),
        ("E202", "S'=L-beta*S*I; I'=beta*S*I-gamma*I", f"{SIR} L=1", {}),
        ("E203", OPEN_SIR.replace("L-", "-"), SIR, {}),
        ("E203", "S'=-beta*S*I-v*S; I'=beta*S*I-gamma*I; R'=v*S", f"{SIR} v=0.1", {"initial": "S=1"}),
        (
            "E203",
            ZOO["aquatic stage"].equations,
            ZOO["aquatic stage"].values + " phi=0.2",
            {"infected": "I W"},
        ),
        ("E204", "S'=L-beta*S*I-mu*S; E'=beta*S*I-E; I'=E-gamma*I", f"{SIR} L=1", {}),
        ("E204", ZOO["relapse"].equations, ZOO["relapse"].values, {}),
        ("E205", "S'=S*(1-S)*(S-2)*(S-3)-beta*S*I; I'=beta*S*I-gamma*I", SIR, {}),
        ("E206", OPEN_SIR, f"{SIR} L=1", {"dfe": {"S": "L"}}),
        ("E210", OPEN_SIR, f"{SIR} L=1", {"new_infections": {"R": "gamma*I"}}),
        ("E211", OPEN_SIR.replace("S*I", "S*sqrt(I)"), f"{SIR} L=1", {}),
        ("E211", OPEN_SIR.replace("S*I", "S*I^q"), f"{SIR} L=1 q=0.8", {}),
        ("E211", OPEN_SIR.replace("I'=", "I'=-Piecewise((1,I>0),(0,True))+"), f"{SIR} L=1", {}),
        ("E213", OPEN_SIR.replace("beta*", "(1-p)*beta*"), f"{SIR} L=1 p=2", {}),
        (
            "E213",
            ZOO["pathogen that grows"].equations,
            ZOO["pathogen that grows"].values + " r=1",
            {"infected": "I W"},
        ),
        ("E214", "S'=L-beta*S*I-mu*S; I'=beta*S*I", f"{SIR} L=1", {}),
        ("E214", "S'=L-beta*S*I-mu*S; I'=beta*S*I-gamma*I", f"{SIR} L=1 gamma=0", {}),
        ("E215", OPEN_SIR.replace("S*I", "S*I^2"), f"{SIR} L=1", {}),
        ("E215", OPEN_SIR.replace("S*I", "S*I^q"), f"{SIR} L=1 q=1.05", {}),
    ],
)
def test_refusals(code, equations, values, fields):
    with pytest.raises(DeriveError) as caught:
        _ = analyse(build(equations, values, **{"infected": "I", **fields})).r0
    assert caught.value.code == code


def test_a_wrong_formula_is_withheld(monkeypatch):
    monkeypatch.setattr(reproduction, "largest", lambda values, space: values[0] * sp.Rational(1001, 1000))
    with pytest.raises(DeriveError, match="E501"):
        _ = analyse(derive.load("seir")).r0


def test_shares_of_a_total_do_not_make_every_state_a_source():
    model = build(
        "S'=L-b*S*W/N-m*S; I'=b*S*W/N-(g+m)*I; R'=g*I-m*R; M'=A-c*M*N*(I/N+e*R/N)-d*M; W'=c*M*N*(I/N+e*R/N)-d*W",
        "L=1 b=0.3 m=0.01 g=0.1 A=5 c=0.001 e=0.1 d=0.1",
        definitions="N=S+I+R",
    )
    assert [x.name for x in analyse(model).infected] == ["I", "R", "W"]


def test_a_demography_is_not_taken_for_the_infection():
    model = build("L'=b*F*M-(g+m)*L; F'=g*L/2-m*F; M'=g*L/2-m*M", "b=0.1 g=1 m=0.2")
    with pytest.raises(derive.DeriveError, match="E201"):
        _ = analyse(model).infected


def test_a_latent_state_that_is_left_out_is_named():
    model = ZOO["exogenous reinfection"].model().variant(infected=["I"])
    with pytest.raises(derive.DeriveError, match="E is not listed as infected"):
        _ = analyse(model).r0


@pytest.mark.parametrize("births", ["d*(M+W)", "5*d*(M+W)*(1-(M+W)/12.5)"])
def test_spillover_does_not_make_susceptible_vectors_infected(births):
    equations = f"S'=L-b*S*W-m*S; I'=b*S*W-g*I; M'={births}-c*M*I-e*M-d*M; W'=c*M*I+e*M-d*W"
    model = build(equations, "L=1 b=0.1 m=0.1 g=0.3 d=0.2 c=0.1 e=0", "M=10")
    with warnings.catch_warnings(action="ignore"):
        a = analyse(model)
        assert [x.name for x in a.infected] == ["I", "W"]
        assert a.value(a.r0) == pytest.approx((10 * 0.1 * 10 * 0.1 / (0.3 * 0.2)) ** 0.5)
        with pytest.raises(DeriveError):
            _ = analyse(model.variant(parameters={"e": 0.01})).r0
