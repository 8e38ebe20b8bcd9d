"""The global theorems, against the literature and against numbers; and the outbreak, against runs."""

import json

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.special import lambertw
from zoo import ZOO, build, formula

import derive
from derive.analysis.proofs import Premises
from derive.inner import inner

pytestmark = pytest.mark.filterwarnings("ignore::derive.DeriveWarning")

# Each has a published proof that R0 decides everything: equations, infected states, values with R0 > 1.
SHARP = {
    "staged progression": (
        "S'=L-S*(a*I+b*J)-m*S; I'=S*(a*I+b*J)-(k+m)*I+r*J; J'=k*I-(r+d+m)*J", "I J", "L=2 a=1 b=2 m=1 k=1 r=3 d=1"
    ),
    "SIS with deaths": ("S'=L-b*S*I-m*S+g*I; I'=b*S*I-(g+m+d)*I", "I", "L=3 b=2 m=1 g=1 d=0.5"),
    "SIQS": (
        "S'=L-b*S*I-m*S+g*I+e*Q; I'=b*S*I-(g+q+m+d)*I; Q'=q*I-(e+m+d)*Q", "I", "L=3 b=4 m=1 g=1 e=2 q=1 d=0.5"
    ),
    "SVIR": (
        "S'=m-b*S*I-(m+a)*S; V'=a*S-c*V*I-(h+m)*V; I'=(b*S+c*V)*I-(g+m)*I", "I", "m=1 b=9 a=1 c=2 h=1 g=1"
    ),
    "Beddington": (
        "T'=L-d*T-b*T*V/(1+p*T+q*V); I'=b*T*V/(1+p*T+q*V)-a*I; V'=n*I-c*V", "I V", "L=2 d=1 b=3 p=1 q=2 a=1 n=4 c=1"
    ),
    "logistic hosts": ("S'=r*S*(1-S/K)-b*S*I; I'=b*S*I-g*I", "I", "r=1 K=3 b=1 g=1"),
    "a lasting immune response": (
        "T'=L-d*T-b*T*V; I'=b*T*V-a*I-k*I*Z; V'=n*I-c*V; Z'=g*I-h*Z", "I V", "L=2 d=1 b=1 a=1 k=2 n=3 c=1 g=1 h=2"
    ),
    "vectors left implicit": (
        "S'=m-a*S*W-m*S; I'=a*S*W-(g+m)*I; W'=c*(1-W)*I-u*W", "I W", "m=1 a=5 g=1 c=3 u=1"
    ),
}  # fmt: skip
QUICK = ("SIS with deaths", "logistic hosts")


def under(analysis, side="", **premises):
    return inner(analysis).theorems(Premises(side, **premises))


@pytest.mark.parametrize(
    "name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in SHARP]
)
def test_r0_decides_everything_and_the_lyapunov_function_falls(name):
    equations, infected, values = SHARP[name]
    model = build(equations, values, infected=infected)
    a = derive.analyse(model, budget=60)
    found, above = a.global_stability, under(a, ">")
    assert found.finding.status == "proved" and "R0 <= 1" in found.finding.statement
    findings = [found.endemic, a.persistence, above.endemic_unique(), under(a, "<=").no_endemic()]
    assert {(x.status, x.restricted) for x in findings} == {("proved", False)}
    (point,) = a.endemic.points
    numbers = {**model.values, **{sp.Symbol(f"{x}_star"): value for x, value in point.state.items()}}
    V = found.endemic.certificate["V"].subs(numbers)
    rate = sum(V.diff(x) * f.subs(numbers) for x, f in inner(model).rates.items())
    states = np.exp(np.random.default_rng(0).normal(size=(len(model.states), 500))) / 2
    states[-1] = states[-1] / (1 + states[-1]) if "W" in infected else states[-1]
    assert sp.lambdify(model.states, rate)(*states).max() < 1e-9 < sp.lambdify(model.states, V)(*states).min()


def test_groups_of_sis_are_monotone():
    equations = "; ".join(f"{x}'=(1-{x})*({x}1*x+{x}2*y+{x}3*z)-g*{x}" for x in "xyz")
    found = under(derive.analyse(build(equations, infected="x y z"), budget=60), ">").endemic_attracts()
    assert found.status == "proved" and "cooperative" in found.reason


@pytest.mark.slow
def test_a_backward_bifurcation_has_its_range_and_dulac_holds_above_it():
    equations = "S'=m-b*S*I-(m+p)*S+g*I; V'=p*S-e*b*V*I-m*V; I'=b*(S+e*V)*I-(m+g)*I"
    model = build(equations, "m=0.01 b=6 p=0.3 g=1 e=0.1", infected="I")
    a = derive.analyse(model, budget=60)
    counts = inner(a).counts
    assert {key: x.status for key, x in counts.items()} == {
        "above": "proved",
        "below": "refuted",
        "two": "proved",
    }
    assert counts["two"].restricted and not counts["two"].unmet and len(a.endemic.points) == 2
    assert under(a, at_values=True).two_endemic().status == "proved"
    weaker = derive.analyse(model.variant(parameters={"b": 1}), budget=60)
    assert under(weaker, at_values=True).two_endemic().status == "undecided" and not weaker.endemic.points
    assert "Dulac" in a.global_stability.endemic.reason and a.global_stability.finding.status == "refuted"


@pytest.mark.slow
def test_quarantine_adjusted_incidence_has_a_hopf_bifurcation():
    """Feng and Thieme (1995)."""
    model = build(
        "S'=L-b*S*I/(S+I+R)-m*S; I'=b*S*I/(S+I+R)-(q+m)*I; Q'=q*I-(e+m)*Q; R'=e*Q-m*R", infected="I"
    )
    theorems = under(derive.analyse(model, budget=60), ">")
    rates = sp.Matrix(list(inner(model).rates.values()))

    def leading(witness):
        assert np.allclose(np.array(rates.subs(witness), float), 0, atol=1e-8 * max(witness.values()) ** 2)
        return max(
            np.linalg.eigvals(np.array(rates.jacobian(model.states).subs(witness), float)), key=np.real
        )

    crossing, unstable = theorems.hopf(), theorems.endemic_attracts()
    assert (crossing.status, unstable.status) == ("proved", "refuted")
    assert abs(leading(crossing.witness).real) < 1e-5 * abs(leading(crossing.witness).imag)
    assert leading(unstable.witness).real > 0


def test_a_closed_population_is_attracted_only_at_its_own_total():
    found = derive.analyse(build("S'=g*I-b*S*I; I'=b*S*I-g*I", "b=1 g=9", "S=4 I=1")).global_stability
    assert found.finding.status == "proved" and [(x.limit, x.exact) for x in found.region] == [(5, True)]
    assert derive.analyse(ZOO["closed mass action"].model()).global_stability.finding.status == "undecided"


def test_a_state_inherits_the_provisos_of_those_it_relies_on(cli):
    model = build("S'=L-h-b*S*I-m*S; E'=b*S*I-s*E; I'=s*E-g*I", "L=1 h=2 b=1 m=1 s=1 g=1", infected="E I")
    found = derive.analyse(model).positivity
    assert found["S"].status == "refuted"
    assert found["I"].provided == found["I"].unmet == (formula("L - h"),)
    derive.export(model, "doses.toml")
    assert "values or start break L - h > 0; proved where" in " ".join(
        cli("show", "doses.toml", "positivity").out.split()
    )


def test_the_direction_is_that_of_whichever_strain_can_lead():
    equations = "x'=a*(1-x-y)*x-g*x; y'=b*(1-x-y)*y-h*y-r*y/(1+k*y)"
    a = derive.analyse(build(equations, "a=3 g=2 b=1 h=1 r=1 k=9", infected="x y"), budget=60)
    first_leads = formula("a/g - b/(h + r)")
    assert under(a).bifurcation("forward").status == "undecided"
    assert under(a, positive=(first_leads,)).bifurcation("forward").status == "proved"
    assert under(a, positive=(-first_leads, formula("r*k - b"))).bifurcation("backward").status == "proved"


def test_an_assumed_boundary_is_not_covered_by_the_general_proof():
    a = derive.analyse(ZOO["closed SIRS"].model())
    assert under(a, ">").endemic_exists().status == "proved"
    assert under(a, ">", equal=((sp.Symbol("w"), sp.S.Zero),)).endemic_exists().status == "undecided"


def test_the_report_sets_the_theorem(cli):
    shown = json.loads(cli("show", "seir", "global", "persistence", "outbreak", "--json").out)
    assert shown["global"]["endemic"]["status"] == shown["persistence"]["status"] == "proved"
    assert "log(S/S_star)" in shown["global"]["endemic"]["lyapunov"]["expr"]
    assert shown["outbreak"]["final_size"] is None


def test_a_fast_wave_under_a_slow_real_mode_is_no_oscillation():
    equations = "S'=m-b*S*I-m*S; E'=b*S*I-s*E; F'=s*E-s*F; I'=s*F-g*I"
    found = derive.analyse(build(equations, "m=0.01 b=0.3 s=0.5 g=0.4", infected="E F I")).dfe_stability
    assert any(z.imag for z in found.eigenvalues) and found.period is None


def test_the_outbreak_in_closed_form():
    a = derive.analyse(build("S'=-b*S*I; E'=b*S*I-s*E; I'=s*E-g*I", "b=0.003 s=0.5 g=0.1", "S=99 I=1"))
    r, found = a.value(a.outbreak.growth_rate), a.outbreak
    assert (r + 0.5) * (r + 0.1) == pytest.approx(0.5 * 0.3)
    assert a.value(found.doubling_time) == pytest.approx(np.log(2) / r)
    assert a.value(found.herd_immunity) == pytest.approx(2 / 3)
    assert a.value(found.final_size) == pytest.approx(1 + lambertw(-3 * np.exp(-3)).real / 3)
    assert derive.analyse(a.model.variant(parameters={"b": 0.0005})).outbreak.final_size == 0


@pytest.mark.parametrize(
    ("equations", "has_relation"),
    [
        ("S'=-b*S*(I+A/2)/N; I'=b*S*(I+A/2)/(4*N)-g*I; A'=3*b*S*(I+A/2)/(4*N)-2*g*A; R'=g*I+2*g*A", True),
        ("S'=-b*S*(I+A)/N; I'=b*S*(I+A)/N-2*g*I; A'=g*I-3*g*A; R'=g*A", False),
    ],
)
def test_the_final_size_is_where_a_run_ends(equations, has_relation):
    model = build(equations, "b=0.4 g=0.1", "S=1", "N=S+I+A+R", infected="I A")
    a, rates = (
        derive.analyse(model),
        sp.lambdify(model.states, [f.subs(model.values) for f in inner(model).rates.values()]),
    )
    end = solve_ivp(lambda _, y: rates(*y), (0, 3000), [1, 1e-10, 0, 0], rtol=1e-10, atol=1e-18).y[0, -1]
    assert a.value(a.outbreak.final_size) == pytest.approx(1 - end, rel=1e-6)
    assert bool(a.outbreak.final_size_relation) == has_relation


@pytest.mark.parametrize(
    ("name", "rate"), [("host and vector multiplied out", "a"), ("vertical in a bracket", "beta")]
)
def test_herd_immunity_brings_r0_to_one(name, rate):
    model = ZOO[name].model()
    a = derive.analyse(model)
    left = float(model.values[rate]) * (1 - a.value(a.outbreak.herd_immunity))
    protected = derive.analyse(model.variant(parameters={rate: left}))
    assert protected.value(protected.r0) == pytest.approx(1)
