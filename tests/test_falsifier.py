"""Counter-examples, each checked again here from the witness alone; and true theorems, which must survive."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from zoo import build

import derive
from derive.verification.falsifier import falsify

SEIRS = build(
    "S'=L-b*S*I-m*S+w*R; E'=b*S*I-(s+m)*E; I'=s*E-(g+m)*I; R'=g*I-(w+m)*R",
    "L=2 b=0.1 m=0.1 s=0.5 g=0.3 w=0.2",
    "S=9 I=1",
)
# The bifurcation is backward just where q*m^2 > s*(s + m), which is far from these values.
REINFECTED = build(
    "S'=L-b*S*I-m*S; E'=b*S*I-q*b*E*I-(s+m)*E; I'=q*b*E*I+s*E-(g+m)*I",
    "L=2 b=0.1 m=0.1 s=0.5 g=0.3 q=0.1",
    "S=9 I=1",
)
PREY = build("S'=r*S*(1-S/K)-b*S*I/(1+a*S); I'=b*S*I/(1+a*S)-g*I", "r=1 K=10 b=0.2 a=0.05 g=0.5", "S=9 I=1")
CLOSED = build("S'=-b*S*I+w*R; I'=b*S*I-g*I; R'=g*I-w*R", "b=0.05 g=0.2 w=0.1", "S=9 I=1")
STRAINS = build(
    "I'=a*I*(1-I-J)-g*I; J'=b*J*(1-I-J)-h*J", "a=0.5 b=0.1 g=0.1 h=0.3", "I=0.1 J=0.1", infected=["I", "J"]
)
DOSED = build("S'=L-D-b*S*I-m*S; I'=b*S*I-(g+m)*I", "L=2 D=1 b=0.1 m=0.1 g=0.3", "S=9 I=1")


def at(model, witness):
    """The rates and the eigenvalues there, by sympy and numpy."""
    point = {sp.Symbol(name): value for name, value in witness.items()}
    rates = sp.Matrix(list(model.equations.values()))
    terms = [sum(abs(float(x.subs(point))) for x in sp.Add.make_args(sp.expand(f))) for f in rates]
    slopes = np.array(rates.jacobian(model.states).subs(point), float)
    return np.array(rates.subs(point), float).ravel() / np.maximum(terms, 1e-300), np.linalg.eigvals(slopes)


def is_endemic(model, witness):
    return abs(at(model, witness)[0]).max() < 1e-12 and witness["I"] > 0


@pytest.mark.parametrize(
    "statement",
    [
        "the DFE is globally stable when R0 < 1",
        "no endemic equilibrium exists when R0 < 1",
        "the disease dies out when R0 < 1",
    ],
)
def test_a_backward_bifurcation_far_from_the_models_values(statement):
    v = falsify(REINFECTED, statement).witness
    assert is_endemic(REINFECTED, v)
    assert v["b"] * v["L"] * v["s"] < v["m"] * (v["s"] + v["m"]) * (v["g"] + v["m"])


def test_the_direction_is_refuted_on_the_threshold():
    v = falsify(REINFECTED, "the bifurcation is forward").witness
    assert v["b"] * v["L"] * v["s"] == pytest.approx(v["m"] * (v["s"] + v["m"]) * (v["g"] + v["m"]))
    assert v["q"] * v["m"] > v["s"] * (v["s"] + v["m"]) / v["m"]


@pytest.mark.parametrize("reach", ["", "globally "])
def test_an_unstable_endemic_point(reach):
    v = falsify(PREY, f"the endemic equilibrium is {reach}stable when R0 > 1").witness
    assert is_endemic(PREY, v) and at(PREY, v)[1].real.max() > 0


def test_a_hopf_point_is_where_rosenzweig_puts_it():
    v = falsify(PREY, "no Hopf bifurcation occurs").witness
    assert is_endemic(PREY, v) and v["S"] == pytest.approx((v["K"] - 1 / v["a"]) / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "statement", "assume"),
    [
        (PREY, "the endemic equilibrium is stable when R0 > 1", ["a*K < 1"]),
        (PREY, "the endemic equilibrium is stable when R0 > 1", ["2*S > K - 1/a"]),
        (REINFECTED, "the bifurcation is forward", ["q*m^2 < s*(s + m)"]),
        (REINFECTED, "the DFE is globally stable when R0 < 1", ["q = 0"]),
        (SEIRS, "R <= g*L/(m*(w + m)) is invariant", ["I <= L/m"]),
        (DOSED, "solutions stay non-negative when D < L", []),
    ],
)
def test_a_witness_meets_every_assumption(model, statement, assume):
    assert falsify(model, statement, assume, effort=0.2) is None


@pytest.mark.parametrize(
    ("model", "statement", "assume", "said"),
    [
        (SEIRS, "the DFE is stable when R0 < 1.001", [], "real part"),
        (SEIRS, "the DFE is unstable when R0 > 0.999", [], "real part"),
        (SEIRS, "an endemic equilibrium exists when R0 > 0.99", [], "no endemic"),
        (SEIRS, "an endemic equilibrium exists when R0 >= 1", [], "no endemic"),
        (SEIRS, "the disease persists when R0 > 0.99", [], "real part"),
        (SEIRS, "two endemic equilibria exist when R0 > 1", [], "one endemic"),
        (SEIRS, "S + E + I + R <= 0.999*L/m is invariant", [], "at its bound"),
        (SEIRS, "S >= L/(2*m) is invariant", [], "at its bound"),
        (SEIRS, "(S + E + I + R)*exp(m*t) is conserved", [], "changes"),
        (SEIRS, "R0 < 1 when b < m^2/L/100 + 2*m*(g + m)/L", [], "two sides"),
        (CLOSED, "the disease persists when R0 > 1", ["w = 0"], "dies out"),
        (CLOSED, "the DFE is globally stable when R0 < 1", ["w = 0"], "another equilibrium"),
        (STRAINS, "a unique endemic equilibrium exists when R0 > 1", [], "2 endemic"),
        (DOSED, "solutions stay non-negative when D > L", [], "S falls"),
    ],
)
def test_what_is_false_only_in_a_corner(model, statement, assume, said):
    assert said in falsify(model, statement, assume, effort=0.5).reason


def test_equal_strains_have_no_one_attractor():
    v = falsify(STRAINS, "the endemic equilibrium is globally stable when R0 > 1", effort=0.2).witness
    assert v["a"] / v["g"] == pytest.approx(v["b"] / v["h"]) and is_endemic(STRAINS, v)


def test_a_population_that_the_disease_wipes_out():
    model = build("S'=r*S*(1-(S+I)/K)-b*S*I/(S+I); I'=b*S*I/(S+I)-g*I", "r=0.1 K=10 b=2 g=0.5", "S=9 I=1")
    v = falsify(model, "the disease persists when R0 > 1", effort=0.1).witness
    assert v["b"] - v["g"] > v["r"]  # the share infected tends to 1


@pytest.mark.filterwarnings("ignore:Without disease the population grows")
def test_growth_without_bound():
    model = build("S'=r*S-b*S*I/(S+I); I'=b*S*I/(S+I)-g*I", "r=0.1 b=0.2 g=0.5", "S=9 I=1")
    assert "still grows" in falsify(model, "solutions are bounded").reason
    assert falsify(DOSED, "solutions are bounded", effort=0.1) is None


@pytest.mark.slow
def test_a_cycle_around_a_stable_point():
    """The normal form of a subcritical Hopf bifurcation, about (5, 5), with a stable cycle of radius 1.3."""
    fade = "(-e + (S-5)^2 + (I-5)^2 - ((S-5)^2 + (I-5)^2)^2/2)/20"
    model = build(f"S'=(S-5)*{fade}-(I-5); I'=(I-5)*{fade}+(S-5)", "e=0.25", "S=6 I=5", infected=["I"])
    v = falsify(model, "the endemic equilibrium is globally stable at these values").witness
    assert np.hypot(v["S"] - 5, v["I"] - 5) ** 2 == pytest.approx(1 + 0.5**0.5, rel=1e-4)


def test_a_start_outside_the_region_that_turns_negative():
    model = build("S'=r*(S+I)*(1-(S+I)/K)-b*S*I; I'=b*S*I-g*I", "r=2 K=10 b=0.1 g=0.3", "S=0.5 I=40")
    assert falsify(model, "solutions stay non-negative").own
    rates = sp.lambdify(model.states, [f.subs(dict(model.values)) for f in model.equations.values()])
    assert solve_ivp(lambda _, y: rates(*y), (0, 0.01), [0.5, 40], rtol=1e-9).y[0, -1] < 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "statement",
    [
        "the DFE is globally stable when R0 <= 1",
        "a unique endemic equilibrium exists when R0 > 1",
        "the disease persists when R0 > 1",
        "the bifurcation is forward",
        "S + E + I + R <= L/m is invariant",
    ],
)
def test_a_true_theorem_survives(statement):
    assert falsify(derive.analyse(SEIRS), statement, effort=0.2) is None


def test_a_share_that_is_not_declared_one_stays_below_one():
    model = build("S'=m*(S+I-p*I)-b*S*I-m*S; I'=b*S*I+p*m*I-(g+m)*I", "m=0.1 p=0.3 b=0.1 g=0.2", "S=9 I=1")
    assert falsify(model, "solutions stay non-negative", effort=0.2) is None
    assert falsify(model, "solutions stay non-negative when p > 1", effort=0.2).witness["p"] > 1
