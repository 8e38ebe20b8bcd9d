"""Endemic points, stability and bifurcation, against published formulas, long runs and hand derivations."""

import json
import warnings

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import assemble, ignore_giving_up
from scipy.integrate import solve_ivp
from zoo import SIR, ZOO, build, formula

import derive
from derive import DeriveError, analyse
from derive.inner import inner


def same(found, text, **values):
    return sp.factor((found - formula(text)).subs({sp.Symbol(x): formula(v) for x, v in values.items()})) == 0


def settled(model, until=3e5):
    return dict(
        zip(model.states, derive.simulate(model, [until], compiled=False, atol=1e-12).y[-1], strict=True)
    )


BOGOR = {"Z": "b*zeta_V*(1-z)/delta_V", "L": "(delta_H+r)/delta_H", "alpha": "delta_H"}
BOGOR["A"] = "b^2*zeta_H*zeta_V*(1-z)*n/(delta_V*(delta_H+r))"


def test_bogors_endemic_point_and_its_stability():
    a = analyse(derive.load("bogor_intrinsic"))
    point = a.endemic.families[0].closed[0]
    assert same(point["S_H"], "(L+Z)/(Z+L*A)", **BOGOR)
    assert same(point["I_H"], "(A-1)/(Z+L*A)", **BOGOR)
    assert same(point["I_V"], "Z*(A-1)/(A*(Z+L))", **BOGOR)
    (found,) = a.endemic_stability
    _, v0, v1, v2 = found.factors[0].coefficients
    assert same(v0, "delta_H*(Z+L*A)/(Z+L) + delta_H*L + delta_V*A*(Z+L)/(Z+L*A)", **BOGOR)
    assert same(
        v1, "delta_H^2*L*(Z+L*A)/(Z+L) + delta_V*delta_H*A + (A-1)*delta_V*delta_H*Z*L/(Z+L*A)", **BOGOR
    )
    assert same(v2, "delta_V*delta_H^2*L*(A-1)", **BOGOR)
    assert found.theorem.status == a.dfe_stability.theorem.status == "proved"


@pytest.mark.parametrize("name", ["kenya", "abidjan", "ghana", "seir", "ross_macdonald"])
def test_the_endemic_point_is_where_a_long_run_settles(name):
    model = derive.load(name)
    a, end = analyse(model), settled(model)
    (point,) = a.endemic.points
    assert point.stable and a.endemic.complete
    assert dict(point.state) == pytest.approx({x: end[x] for x in point.state}, rel=1e-6)
    (family,) = a.endemic.families
    assert {x: a.value(value) for x, value in family.closed[0].items()} == pytest.approx(dict(point.state))
    assert family.existence.status == "proved"


@pytest.mark.parametrize("name", ZOO)
@pytest.mark.slow
def test_every_kind_of_model(name):
    """Whatever is found must be an equilibrium with the stability stated; whatever a run finds must be listed."""
    model = ZOO[name].model()
    with warnings.catch_warnings(action="ignore"):
        a = analyse(model)
        points, rest = a.endemic.points, a.dfe
        start = {x: a.value(rest[x]) + 1e-3 for x in model.states}
        closed = bool(a.region.conserved)
        end = settled(model if closed else model.variant(initial=start), 4000)
    for point in points:
        values = {**model.values, **dict.fromkeys(model.states, 0), **point.state}
        assert [float(inner(model).rates[x].subs(values)) for x in point.state] == pytest.approx(
            [0] * len(point.state), abs=1e-9
        )
    if any(point.stable for point in points) and a.value(a.r0) > 1:
        assert any(
            np.allclose([end[x] for x in p.state], [*p.state.values()], 0.02, 1e-6)
            for p in points
            if p.stable
        )
    if a.value(a.r0) > 1 and not points:
        assert max(end[x] for x in a.infected) < 1e-3


def vaccine(phi, beta):
    """Kribs-Zaleta and Velasco-Hernandez's (2000) SIS model with N = 1."""
    equations = (
        "S'=mu-beta*S*I-(mu+phi)*S+c*I+theta*V; "
        "V'=phi*S-sigma*beta*V*I-(mu+theta)*V; "
        "I'=beta*(S+sigma*V)*I-(mu+c)*I"
    )
    return build(equations, f"mu=0.01 c=1 theta=0.01 sigma=0.1 phi={phi} beta={beta}", "S=0.5 I=0.5")


@pytest.mark.parametrize(("phi", "direction"), [(0.0001, "forward"), (0.3, "backward")])
def test_an_imperfect_vaccine_on_both_sides_of_its_condition(phi, direction):
    a = analyse(vaccine(phi, 2))
    found = a.bifurcation()
    published = formula("(c+mu)*sigma*(1-sigma)*phi - (mu+theta+sigma*phi)^2")
    assert found.direction == direction and found.parameter.name == "beta"
    assert sp.factor(found.backward_if - published) == 0
    assert a.global_stability.finding.status == "refuted"
    below = analyse(vaccine(phi, 0.97 * a.value(found.critical)))
    assert [point.stable for point in below.endemic.points] == (
        [False, True] if direction == "backward" else []
    )


def test_the_fold_is_where_the_discriminant_vanishes():
    a = analyse(vaccine(0.3, 5))
    (fold,) = a.branch("beta").turns
    c2, c1, c0 = a.endemic.families[0].coefficients
    at = analyse(vaccine(0.3, fold.value))
    assert fold.kind == "fold" and fold.r0 < 1
    assert at.value(c1**2 / (4 * c2 * c0)) == pytest.approx(1, rel=1e-6)


def test_a_hopf_point():
    """Rosenzweig and MacArthur's model loses stability at K = h + 2 S*, with period 2 pi/sqrt(det J)."""
    model = build("S'=S*(1-S/K)-2*S*I/(1+S); I'=2*S*I/(1+S)-I", "K=2", infected="I")
    (turn,) = analyse(model).branch("K", (0.5, 6)).turns
    assert (turn.kind, turn.value, turn.period) == (
        "hopf",
        pytest.approx(3),
        pytest.approx(2 * np.pi * np.sqrt(3)),
    )


def test_boundary_points_of_two_strains():
    points = analyse(ZOO["two strains"].model()).endemic.points
    assert {(p.state["I1"] > 0, p.state["I2"] > 0, p.stable) for p in points} == {
        (True, False, True),
        (False, True, False),
    }


def test_a_conservation_law_does_not_make_a_point_look_marginal():
    a = analyse(
        build("S'=w*R-b*S*I; I'=b*S*I-g*I; R'=g*I-w*R; C'=b*S*I", "b=0.5 g=0.1 w=0.01", "S=0.9 I=0.1")
    )
    (point,) = a.endemic.points
    assert point.stable and len(point.eigenvalues) == 2 and point.state["S"] == pytest.approx(0.2)
    assert point.period == pytest.approx(
        2 * np.pi / np.linalg.eigvals([[-0.01 - 0.4 / 11, -0.11], [0.4 / 11, 0]]).imag.max()
    )
    assert a.dfe_stability.theorem.status == "proved"


def test_indices_of_an_endemic_point():
    model = derive.load("kenya")
    (point,) = analyse(model).endemic.points
    up, down = (
        analyse(model.variant(parameters={"mu_v": 0.0323 * k})).endemic.points[0] for k in (1.0001, 0.9999)
    )
    assert point.sensitivity["I_h"]["mu_v"] == pytest.approx(
        np.log(up.state["I_h"] / down.state["I_h"]) / 2e-4, rel=1e-5
    )


@pytest.mark.slow
@ignore_giving_up
@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_random_models_settle_on_a_listed_point(seed):
    found = assemble(seed, 2, 2)
    end, points = settled(found.model, 1e5), analyse(found.model, budget=1).endemic.points
    if max(end[x] for x in found.infected) > 1e-6:
        assert any(
            p.stable and np.allclose([end[x] for x in p.state], [*p.state.values()], 1e-4, 1e-6)
            for p in points
        )


def test_positivity_and_bounds():
    a = analyse(derive.load("kenya"))
    assert {finding.status for finding in a.positivity.values()} == {"proved"}
    assert [str(p.bound.limit) for p in a.region.populations] == ["Lambda_h/mu_h", "Lambda_v/mu_v"]
    assert not a.region.mismatches
    harvested = analyse(build("S'=1-b*S*I-S; I'=b*S*I-I-h", "b=2 h=0.1", infected="I")).positivity
    assert (harvested["S"].status, harvested["I"].status) == ("proved", "refuted")
    unequal = analyse(build("S'=L-b*S*I-m*S; I'=b*S*I-n*I; B'=x*I-d*B", infected="I")).region.populations
    assert [p.bound.limit for p in unequal] == [formula("L/Min(m,n)"), formula("x*L/Min(m,n)/d")]


def test_a_flow_that_arrives_nowhere():
    assert analyse(derive.load("ghana_printed")).region.mismatches == (
        (formula("gamma*I_H"), formula("gamma*T_H")),
    )
    assert not analyse(derive.load("ghana")).region.mismatches


@pytest.mark.parametrize(
    "name", ["kenya", "ghana", "bogor_intrinsic", "two strains", "two mixed groups", "shedding"]
)
def test_the_lyapunov_function_falls_on_its_region(name):
    model = ZOO[name].model() if name in ZOO else derive.load(name)
    a, rng = analyse(model), np.random.default_rng(0)
    found = a.global_stability
    assert found.finding.status == "proved"
    transmitting = a.F.free_symbols - a.V.free_symbols - sp.Tuple(*a.dfe.values()).free_symbols
    lowered = {x for x in transmitting if a.value(a.sensitivity[x]) >= 0}
    values = {x: float(v) * (1e-4 if x in lowered else 1) for x, v in model.values.items()}
    assert a.r0.subs(values) < 1
    Q = found.lyapunov.subs(values)
    slope = sp.lambdify(model.states, sum(Q.diff(x) * inner(model).rates[x].subs(values) for x in a.infected))
    for _ in range(200):
        y = dict(zip(model.states, rng.dirichlet([0.3] * len(model.states)), strict=True))
        for bound in found.region:
            stretch = float(bound.limit.subs(values)) * rng.uniform(0.9, 1) / sum(y[x] for x in bound.states)
            y |= {x: y[x] * stretch for x in bound.states}
        assert slope(*y.values()) <= 0
    if name == "kenya":
        assert [len(bound.states) for bound in found.region] == [4, 1, 3]


@pytest.mark.parametrize(
    ("full", "reduced"), [("bogor_intrinsic_full", "bogor_intrinsic"), ("bogor_both_full", "bogor_both")]
)
def test_bogors_reduced_systems_follow_from_the_full_ones(full, reduced):
    found, printed = analyse(derive.load(full)).rescaled().model, derive.load(reduced)
    assert found.states == printed.states
    for x in printed.states:
        assert same(found.equations[x] - inner(printed).rates[x], "0", n="D/(delta_V*N_T)")


def periodic(equations, values, **fields):
    return analyse(build(equations, values, **fields)).periodic


def test_one_infected_state_has_the_averaged_threshold():
    found = periodic(
        "S'=mu-beta*(1+0.8*cos(2*pi*t/365))*S*I-mu*S; I'=beta*(1+0.8*cos(2*pi*t/365))*S*I-(gamma+mu)*I", SIR
    )
    assert (found.period, found.r0, found.averaged_r0) == pytest.approx((365, 0.4 / 0.12, 0.4 / 0.12))


@pytest.mark.parametrize(
    ("births", "contact"),
    [
        ("0.02", "1+0.9*sin(t/4)"),
        ("0.02*(1+cos(t/4))", "1+0.9*sin(t/4)"),
        ("0.02", "Piecewise((3, Mod(t,30)<7), (0.1, True))"),
    ],
)
def test_the_periodic_threshold_separates_growth_from_decay(births, contact):
    def model(beta):
        equations = f"S'={births}-beta*c*S*I-0.02*S; E'=beta*c*S*I-0.2*E; I'=0.18*E-0.3*I"
        return build(equations, f"beta={beta}", "S=1 I=1e-20", f"c={contact.replace(' ', '')}")

    found = analyse(model(0.5)).periodic
    assert abs(found.r0 / found.averaged_r0 - 1) > 1e-3
    run = derive.simulate(model(0.5 / found.r0), [40 * found.period, 41 * found.period])
    assert run["I"][1] / run["I"][0] == pytest.approx(1, abs=1e-5)


def test_rates_that_do_not_repeat(cli):
    model = build(
        "S'=-b*c*S*I/N; I'=b*c*S*I/N-g*I; R'=g*I",
        "b=0.4 g=0.1",
        "S=99 I=1",
        "N=S+I+R c=exp(-t/50)*(1+sin(t)/2)",
    )
    a = analyse(model, time=50)
    with pytest.raises(DeriveError, match="not periodic"):
        _ = a.periodic
    with pytest.raises(DeriveError, match="vary in time"):
        _ = a.endemic
    with pytest.warns(derive.DeriveWarning, match="time 50"):
        assert a.value(a.r0) == pytest.approx(4 / np.e * (1 + np.sin(50) / 2))
    run = derive.simulate(model, np.linspace(0, 60, 7))
    assert a.effective_reproduction(run) == pytest.approx(4 * run["c"] * run["S"] / 100)
    assert cli("simulate", "sir", "--reproduction").out.split("\n")[0].endswith(",R(t)")


def test_the_command(cli, kernel_of):
    shown = json.loads(cli("show", "ghana", "all", "--json").out)
    k = kernel_of(derive.load("ghana"))
    end = solve_ivp(k.rhs, (0, 1e4), k.initial(), args=(k.parameters(),), method="LSODA", rtol=1e-9).y[:, -1]
    (point,) = shown["endemic"]["points"]
    assert point["stable"] is True and [*point["state"].values()] == pytest.approx(end, rel=1e-5)
    assert shown["bifurcation"]["direction"] == "forward"
    assert cli("show", "seir", "--plot", "branch.png", "--against", "gamma").status == 0
    assert cli("show", "sir", "bifurcation").status == 2


def test_a_backward_branch_is_followed_down_to_the_dfe():
    a = analyse(ZOO["exogenous reinfection"].model())
    (curve,), (fold,) = a.branch("b").endemic, a.branch("b").turns
    nearest = curve.y[:, 2].argmin()
    assert curve.values[nearest] == pytest.approx(a.value(a.critical("b")), rel=1e-3)
    assert fold.r0 < 1 and not curve.stable[nearest]


def test_a_total_with_no_formula_is_not_used_as_a_scale():
    model = build("S'=L*exp(-S/K)-b*S*I-m*S; I'=b*S*I-g*I", "L=2 K=30 b=0.1 m=0.1 g=0.3", infected="I")
    with warnings.catch_warnings(action="ignore"):
        assert set(analyse(model).rescaled().scales.values()) == {1}
