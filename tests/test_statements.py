"""Theorems as papers word them. What is true of each model here is known by hand."""

import pytest
from test_falsifier import CLOSED, DOSED, PREY, REINFECTED, SEIRS
from zoo import build

import derive

SIR = build("S'=L-b*S*I-m*S; I'=b*S*I-(g+m)*I", "L=2 b=0.1 m=0.1 g=0.3", "S=9 I=1")
# Backward just where r*k > g + r. Its endemic points are I = 0.05 and 0.5.
TREATED = build("I'=b*I*(1-I)-g*I-r*I/(1+k*I)", "b=1 g=0.35 r=0.9 k=10", "I=0.1")
SHARES = build("S'=m-b*S*I-m*S; I'=b*S*I-(g+m)*I; R'=g*I-m*R", "b=0.5 m=0.1 g=0.1", "S=0.9 I=0.1")
MEDIA = build("S'=L-b*exp(-a*I)*S*I-m*S; I'=b*exp(-a*I)*S*I-g*I", "L=2 b=0.1 m=0.1 g=0.3 a=0.5", "S=9 I=1")
CROWDED = build("S'=r*S*(1-(S+I)/K)-b*S*I-m*S; I'=b*S*I-g*I", "r=1 K=10 b=0.1 m=0.1 g=0.3", "S=5 I=1")
MALARIA = build("h'=p*v*(1-h)-g*h; v'=q*h*(1-v)-d*v", "p=0.4 q=0.3 g=0.15 d=0.08", "h=0.01")


def judged(model, statement, **fields):
    return derive.verify(model, [{"statement": statement, **fields}]).claims[0]


@pytest.mark.parametrize(
    ("model", "statement"),
    [
        (SIR, "The disease-free equilibrium point is globally asymptotically stable if R0 <= 1."),
        (SIR, "the DFE is stable if and only if R0 < 1"),
        (SIR, "the DFE is stable when R0 < 1/2 or b*L < m*g"),
        (SIR, "there exists a unique positive equilibrium iff R0 > 1"),
        (SIR, "the endemic equilibrium is globally stable when R0 > 1"),
        (SIR, "the disease is uniformly persistent provided that R0 > 1"),
        (SIR, "the disease dies out when R0 < 1"),
        (SIR, "the model undergoes a forward bifurcation at R0 = 1"),
        (SIR, "solutions are bounded"),
        (SIR, "the endemic equilibrium is globally stable"),
        (SIR, "dI/dt <= 0 when R0 <= 1 and S <= L/m"),
        (SHARES, "S + I + R = 1 is invariant"),
        (SIR, "the DFE is stable if and only if R0 < 1 at these values"),
        (SIR, "S + I <= 20 is invariant at these values"),
        (SIR, "0 <= S + I <= L/m*(1 + exp(-m*t)) is positively invariant"),
        (SIR, "(S + I - L/m)*exp(m*t) is conserved when g = 0"),
        (SIR, "b*L > m^2 when R0 > 1"),
        (TREATED, "the bifurcation is backward if and only if r*k > b"),
        (MALARIA, "the DFE is stable when p*q/(g*d) < 1"),
    ],
)
def test_what_is_proved(model, statement):
    found = judged(model, statement)
    assert (found.verdict, found.proved) == ("holds", True), found.evidence


@pytest.mark.parametrize(
    ("model", "statement"),
    [
        (TREATED, "two endemic equilibria exist at these values"),
        (TREATED, "the bifurcation is backward at these values"),
        (TREATED, "the endemic equilibrium is stable if and only if k > 1 at these values"),
        (REINFECTED, "two endemic equilibria can exist when R0 < 1"),
        (REINFECTED, "a backward bifurcation may occur"),
        (PREY, "a Hopf bifurcation occurs"),
        (PREY, "the endemic equilibrium can be unstable"),
    ],
)
def test_what_an_example_shows(model, statement):
    found = judged(model, statement)
    assert (found.verdict, found.proved) == ("holds", False), found.evidence


@pytest.mark.parametrize(
    ("model", "statement", "fields"),
    [
        (SIR, "the DFE is stable if and only if R0 < 1/2", {}),
        (SIR, "the endemic equilibrium is globally stable when R0 < 1", {}),
        (SIR, "S + I <= 19 is invariant at these values", {}),
        (SIR, "(S + I)*exp(m*t) is conserved", {"assume": "g = 0"}),
        (REINFECTED, "a unique endemic equilibrium exists if and only if R0 > 1", {}),
        (TREATED, "a unique endemic equilibrium exists at these values", {}),
        (TREATED, "the bifurcation is backward when r*k > r", {}),
        (CLOSED, "an endemic equilibrium exists when R0 > 1", {"assume": "w = 0"}),
        (CLOSED, "an endemic equilibrium exists when R0 > 1", {"set": {"w": 0}}),
        (DOSED, "solutions stay non-negative when D > L/2", {}),
        (DOSED, "D < L when D > L", {}),
        pytest.param(MEDIA, "an endemic equilibrium exists when R0 > 1/2", {}, marks=pytest.mark.slow),
        (CROWDED, "r > m", {}),
        (SIR, "dI/dt <= 0 when R0 <= 1", {}),
        (PREY, "no Hopf bifurcation occurs", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:The DFE, and all that follows")
def test_what_fails_has_a_witness(model, statement, fields):
    found = judged(model, statement, **fields)
    assert found.verdict == "fails" and found.witness, found.evidence


@pytest.mark.slow
@pytest.mark.parametrize("statement", ["a Hopf bifurcation occurs", "two endemic equilibria can exist"])
def test_what_no_values_give_is_ruled_out_by_proof(statement):
    assert judged(SIR, statement).verdict == "fails"


@pytest.mark.parametrize(
    "statement", ["the DFE is stable when 2 < R0 < 1", "the DFE is stable when R0 < 1 at these values"]
)
def test_a_condition_that_is_never_met_says_nothing(statement):
    found = judged(SEIRS, statement)
    assert found.verdict == "undecided" and "says nothing" in found.evidence


def test_a_total_that_is_constant_from_the_models_start():
    assert judged(SHARES, "S + I + R is constant").verdict == "equivalent"
    assert judged(SHARES, "S + I + R is constant", set={"S": 0.5}).verdict == "fails"
    deadly = build("S'=m*N-b*S*I-m*S; I'=b*S*I-(d+m)*I", "N=10 b=0.5 m=0.1 d=0.1", "S=9 I=1")
    assert judged(deadly, "S + I is constant", assume="N = S + I").verdict == "fails"


def test_a_bound_within_those_on_the_other_populations_says_so():
    model = build("S'=m-b*S*W-m*S; I'=b*S*W-(g+m)*I; W'=x*I-d*W", "m=0.1 b=1 g=0.2 x=2 d=0.5", "S=0.9 I=0.1")
    found = judged(model, "W <= x/d is invariant")
    assert found.proved and "other populations" in found.evidence
    assert judged(model, "W <= x/(2*d) is invariant").witness["I"] <= 1


def test_the_papers_r0_under_another_name_is_the_threshold():
    model = build("h'=(p*v+s*h)*(1-h)-g*h; v'=q*h*(1-v)-d*v", "p=0.4 s=0.1 q=0.3 g=0.15 d=0.08", "h=0.01")
    claims = [{"of": "r0", "is": "T"}, {"statement": "the DFE is stable when T < 1"}]
    audit = derive.verify(model, [x | {"let": {"T": "(s + p*q/d)/g"}} for x in claims])
    assert [(x.verdict, x.proved) for x in audit] == [("equivalent", True), ("holds", True)]


def test_r0_in_a_theorem_is_the_papers_own():
    claims = [{"statement": "R0 > 5 at these values"}, {"statement": "the DFE is stable when R0 < 1"}]
    assert [x.verdict for x in derive.verify(MALARIA, claims)] == ["fails", "holds"]
    assert derive.verify(MALARIA, [*claims, {"of": "r0", "is": "p*q/(g*d)"}])
