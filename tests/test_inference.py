"""The infected states and the DFE by definition: right, or a question whose answer works."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from generated_models import WRITINGS, blueprint, judge
from scipy.integrate import solve_ivp
from zoo import build, formula

import derive
from derive import DeriveError, DeriveWarning, analyse

pytestmark = pytest.mark.filterwarnings("ignore::derive.DeriveWarning")

HOSTS = "X'=A-b*X*Y-m*X"
VALUES = "A=2 b=0.004 m=0.02 g=0.18"
SICK = "Y'=b*X*Y-(g+m)*Y"

# Equations, values, start, definitions, and R0 by hand.
ANSWERED = {
    "a counter that feeds back": ("X'=-b*X*Y/(1+C); Y'=b*X*Y/(1+C)-g*Y; C'=b*X*Y/(1+C)", VALUES, "X=80 Y=20 C=35", "", "100*b/g"),
    "smoothed incidence": ("X'=-b*X*Y; Y'=b*X*Y-g*Y; Z'=g*Y; A'=b*X*Y-m*A", "b=0.004 g=0.2 m=1", "X=90 Y=10 A=50", "", "100*b/g"),
    "virions from a share": ("T'=-b*T*V; Y'=b*T*V-g*Y; V'=n*g*Y-c*V", f"{VALUES} n=0.7 c=2", "T=500 V=900", "", "500*b*n/c"),
    "shares that add up": ("S'=-b*S*(Y+Z); E'=b*S*(Y+Z)-s*E; Y'=p*s*E-g*Y; Z'=q*s*E-g*Z", f"{VALUES} s=1 p=0.7 q=0.3", "S=80 Y=5 Z=15", "", "100*b/g"),
    "a total with its own equation": ("X'=m*N*(1-N/K)-b*X*Y; Y'=b*X*Y-g*Y; N'=m*N*(1-N/K)-g*Y", f"{VALUES} K=70", "X=30 Y=5 N=35", "", "b*K/g"),
    "a total beside a counter": ("X'=-b*X*Y/N; Y'=b*X*Y/N-(g+m)*Y; Z'=g*Y; C'=b*X*Y/N; N'=-m*Y", VALUES, "X=90 Y=10 C=40 N=100", "", "b/(g+m)"),
    "a rate that is a state": ("X'=-B*X*Y; Y'=B*X*Y-g*Y; B'=-m*Y*(B-b)", VALUES, "X=0.9 Y=0.1 B=0.7", "", "0.7/g"),
    "shares of a changing population": ("y'=b*(1-y-z)*y-(m+g+a)*y+a*y^2; z'=g*y-m*z+a*y*z", f"{VALUES} a=0.1", "", "", "b/(m+g+a)"),
    "a game of vaccination": ("X'=-b*X*Y-v*x*X+m*V+g*Y; V'=v*x*X-m*V; Y'=b*X*Y-g*Y; x'=x*(1-x)*(Y-m)", f"{VALUES} v=0.3", "X=99 Y=1 x=0.5", "", "100*b/g"),
    "caution beside implicit hosts": ("y'=b*(1-x/2)*y*(1-y)-g*y; x'=x*(1-x)*(y-m)", VALUES, "", "", "b/g"),
    "disease in the predator": ("S'=S*(1-S)-a*S*P; P'=e*a*S*P-m*P-b*P*Y; Y'=b*P*Y-g*Y", f"{VALUES} a=0.1 e=0.5", "", "", "b*(1-m/(e*a))/(a*g)"),
    "scaled so that nothing is conserved": ("x'=x*(1-x)-b*x*y; y'=A*x*y-g*y", VALUES, "", "", "A/g"),
    "hosts that graze": ("G'=G*(1-G)-a*G*(X+Y); X'=e*a*G*(X+Y)-m*X-b*X*Y; Y'=b*X*Y-g*Y", f"{VALUES} a=0.1 e=0.5", "", "", "b*(1-m/(e*a))/(a*g)"),
    "crowding shared by births and deaths": ("X'=(a-k*c*N)*N-b*X*Y-(m+(1-k)*c*N)*X; Y'=b*X*Y-(g+m+(1-k)*c*N)*Y; Z'=g*Y-(m+(1-k)*c*N)*Z", f"{VALUES} a=0.1 c=0.001 k=0.3", "", "N=X+Y+Z", "b*(a-m)/c/(g+m+(1-k)*(a-m))"),
    "a rate written as a difference": ("X'=A-(b-c)*X*Y-m*X; Y'=(b-c)*X*Y-g*Y", f"{VALUES} c=0.001", "", "", "(b-c)*A/(m*g)"),
    "a difference with implicit hosts": ("y'=(A-b)*y*(1-y)-g*y", VALUES, "", "", "(A-b)/g"),
    "a wave, multiplied out": ("X'=A-b*X*Y+c*cos(t)*X*Y-m*X; Y'=b*X*Y-c*cos(t)*X*Y-g*Y", f"{VALUES} c=0.001", "", "", "(b-c)*A/(m*g)"),
    "larvae and adults in exact balance": ("L'=f*(X+Y)-(e+d)*L; X'=e*L-b*X*Y-m*X; Y'=b*X*Y-m*Y", f"{VALUES} e=0.1 d=0.3 f=m*(e+d)/e", "L=18 X=89 Y=1", "", "90*b/m"),
    "patches in different units": ("s'=-b*s*y-m*s+n*k*u; u'=m*s/k-n*u; y'=b*s*y-g*y", f"{VALUES} n=0.06 k=2", "s=49 y=1 u=25", "", "75*b/g"),
    "a reservoir with implicit hosts": ("z'=a*z*(1-z)-g*z; X'=A-X*(b*Y+z)-m*X; Y'=X*(b*Y+z)-g*Y", f"{VALUES} a=0.9", "", "", "a/g"),
    "a latent pool that only drains": (f"{HOSTS}; {SICK}+Z; Z'=-Z", VALUES, "Z=5", "", "b*A/(m*(g+m))"),
    "a cap that binds": (f"{HOSTS}-Min(X,c); {SICK}", f"{VALUES} c=0.5", "", "", "b*(A-c)/(m*(g+m))"),
    "a cap that does not": (f"{HOSTS}-Min(m*X,c); {SICK}", f"{VALUES} c=5", "", "", "b*A/(2*m*(g+m))"),
    "a floor under recruitment": (f"X'=Max(A,c-X)-b*X*Y-m*X; {SICK}", f"{VALUES} c=204", "", "", "b*c/((1+m)*(g+m))"),
    "whole equations by cases": ("X'=Piecewise((-b*X*Y,Y<9),(-b*X*Y/2,True)); Y'=Piecewise((b*X*Y-g*Y,Y<9),(b*X*Y/2-g*Y,True))", VALUES, "X=95 Y=5", "", "100*b/g"),
    "a growing population": ("X'=a*N-b*X*Y/N-(m+v)*X; Y'=b*X*Y/N-(g+m)*Y; Z'=g*Y+v*X-m*Z", f"{VALUES} a=0.05 v=0.1", "X=9", "N=X+Y+Z", "b*a/((a+v)*(g+a))"),
    "one that grows in a straight line": ("X'=A-b*X*Y/N; Y'=b*X*Y/N-g*Y; Z'=g*Y", VALUES, "X=9", "N=X+Y+Z", "b/g"),
    "a loss lumped by a formula": ("E'=b*Y*(1-E-Y)+k2*Z-k1*E; Y'=s*E-g*Y; Z'=g*Y-k3*Z", f"{VALUES} s=0.3 k1=s+m k2=0.1 k3=k2+m", "", "", "b*s/(g*(k1-s*k2/k3))"),
}  # fmt: skip


@pytest.mark.parametrize("name", ANSWERED)
def test_r0_with_no_declaration(name):
    *declaration, r0 = ANSWERED[name]
    a = analyse(build(*declaration))
    assert a.value(a.r0) == pytest.approx(a.value(formula(r0)))


@pytest.mark.parametrize(
    "seed", [*range(5), *(pytest.param(k, marks=pytest.mark.slow) for k in range(5, 25))]
)
def test_generated_models_are_right_or_asked_about_however_written(seed):
    made = blueprint(seed)
    assert {judge(made, writing) for writing in WRITINGS} == {
        "asked" if "predators" in made.parts else "right"
    }


def test_a_rate_that_the_dfe_pins_has_no_index():
    a = analyse(build(*ANSWERED["larvae and adults in exact balance"][:4]))
    assert a.sensitivity["b"] == 1 and "m" not in a.sensitivity


def test_pairs_are_counted_by_their_conservation_law():
    model = build(
        "S'=-k*SI; I'=k*SI-g*I; R'=g*I; SS'=-k*SS*SI/S; SI'=k*(SS-SI)*SI/(2*S)-(k+g)*SI; SR'=g*SI-k*SR*SI/(2*S); "
        "II'=k*SI^2/S+2*k*SI-2*g*II; IR'=k*SR*SI/(2*S)+g*(II-IR); RR'=2*g*IR",
        "k=0.3 g=0.1",
        "S=80 I=20 SS=128 SI=32 II=8",
    )
    a = analyse(model)
    assert (a.dfe["S"], a.dfe["SS"], a.value(a.r0)) == (100, 200, pytest.approx(0.75))


@pytest.mark.parametrize(
    ("equations", "values", "numbers"),
    [
        ("X'=X*(1-X/50)-b*X*Y-a*X*P; Y'=b*X*Y-g*Y; P'=a*X*P-d*P", "b=0.02 g=0.1 a=0.01 d=0.2", {"Y": 4, "P": 0.25}),
        ("X'=X*(1-X/50)-b*X*Y-a*X*P; Y'=b*X*Y-g*Y; P'=e*a*X*P-d*P", "b=0.02 g=0.1 a=0.02 e=0.5 d=0.2", {"Y": 4, "P": 0.25}),
        ("U'=b*U*(U+W/5)/(U+W)*(1-U-W)-d*U; W'=f*b*W*(1-U-W)-d*W", "b=1 d=0.2 f=0.9", {"W": 0.9, "U": 0.2 / 0.9}),
    ],
)  # fmt: skip
def test_a_question_lists_invasion_numbers_and_lines_that_work(cli, equations, values, numbers):
    text = derive.export(build(equations, values), "m.toml").read_text()
    asked = cli("show", "m.toml", "r0")
    assert asked.status == 2 and "E201" in asked.err
    for state, number in numbers.items():
        line = re.search(rf'infected = \["{state}"\].* ([\d.]+)\n', asked.err)
        Path("chosen.toml").write_text(line[0] + text)
        r0 = json.loads(cli("show", "chosen.toml", "r0", "--json").out)["r0"]["value"]
        assert [float(line[1]), r0] == pytest.approx([number, number], rel=1e-5)


@pytest.mark.parametrize(
    ("code", "equations", "initial", "infected"),
    [
        ("E205", "X'=-b*X*Y; Y'=b*X*Y-g*Y; R'=g*Y; C'=g*Y", "X=9 C=4", None),
        ("E205", f"X'=A*(1-x/2)-b*X*Y-m*X; {SICK}; x'=x*(1-x)*(x-1/2)", "", "Y"),
        ("E210", "E'=A*Y-g*E; Y'=m*E-b*Y", "", "E Y"),
    ],
)
def test_what_the_equations_do_not_fix_is_asked_for(code, equations, initial, infected):
    with pytest.raises(DeriveError, match=code):
        _ = analyse(build(equations, VALUES, initial, infected=infected)).r0


@pytest.mark.parametrize(
    ("equations", "values", "reason"),
    [
        (f"X'=a*(X+Y)-b*X*Y-m*X; {SICK}", "a=0.05", "X grows without bound"),
        (f"X'=a*X-b*X*Y-m*X; {SICK}", "a=0.01", "X dies out"),
        ("X'=-b*X*Y-v*X; Y'=c+b*X*Y-g*Y; Z'=v*X+g*Y", "v=0.1 c=0", "everyone in X ends in Z"),
        ("X'=-b*X*Y-c*X+g*Y; Y'=b*X*Y+c*X-g*Y", "c=0.1", "cases are imported"),
        (f"X'=X*(1-X/90)-h-b*X*Y; {SICK}", "h=40", "X turns negative"),
        ("X'=-b*X*Y-Piecewise((v,t<9),(0,True))*X; Y'=b*X*Y-g*Y", "v=0.1", "if they stayed as at time 0"),
    ],
)
def test_a_refusal_gives_the_true_reason_and_a_remedy_that_works(cli, equations, values, reason):
    derive.export(build(equations, f"{VALUES} {values}", "X=90 Y=1"), "m.toml")
    refused = cli("show", "m.toml", "r0")
    assert refused.status == 2 and reason in refused.err
    remedy = re.search(r"There is an R0 with (.*?)\. ", refused.err)[1]
    assert cli("show", "m.toml", "r0", *shlex.split(remedy)).status == 0


def test_a_topic_that_does_not_apply_fails_only_when_named(cli):
    shown = json.loads((result := cli("show", "sir", "all", "--json")).out)
    assert (
        result.status == 0 and not shown["errors"] and "bifurcation" in [x["topic"] for x in shown["skipped"]]
    )
    assert cli("show", "sir", "r0", "bifurcation").status == 2


def test_each_strain_has_its_r0_and_invasion_numbers():
    equations = f"X'=A-b*X*Y-c*X*Z-m*X; {SICK}; R'=g*Y-s*c*R*Z-m*R; Z'=c*(X+s*R)*Z-(h+m)*Z"
    a = analyse(build(equations, f"{VALUES} c=0.003 h=0.1 s=0.5"))
    first, second = a.strains
    assert [a.value(first.r0), a.value(second.r0)] == pytest.approx([2, 2.5])
    # Alone, the first leaves 50 susceptible and 45 recovered; the second leaves 40 susceptible.
    assert a.value(second.invasion[0]) == pytest.approx(0.003 * (50 + 45 / 2) / 0.12)
    assert a.value(first.invasion[1]) == pytest.approx(0.004 * 40 / 0.2)
    assert "does not settle" in analyse(a.model.variant(parameters={"b": 0.001})).strains[1].invasion[0]


def test_a_critical_value_is_one_for_the_values_given():
    a = analyse(build("X'=A-X*(b*Y+c*Y+k*Z)-m*X; Y'=(b+c)*X*Y-(g+m)*Y; Z'=k*X*Z-m*Z", f"{VALUES} c=0.003"))
    with pytest.raises(DeriveError, match="E217"):
        a.critical("b")


def test_the_perron_root_takes_no_name_of_the_model():
    equations = "x'=(1-x)*(a*x+y)-rho*x; y'=(1-y)*(x+b*y+c*z)-rho*y; z'=(1-z)*(c*y+v_1*z)-rho*z"
    a = analyse(build(equations, "a=0.5 b=0.3 c=0.2 v_1=0.1 rho=0.4"))
    assert a.value(a.r0) == pytest.approx(
        np.linalg.eigvalsh([[0.5, 1, 0], [1, 0.3, 0.2], [0, 0.2, 0.1]])[-1] / 0.4
    )
    assert str(a.r0) != "rho" and "v_1" not in str(a.sensitivity["a"])


def floquet_threshold(hosts, start, transmission, loss, period):
    """For y' = (transmission(t, x)/R0 - loss) y along the cycle that x settles on: mean gain over mean loss."""
    cycle = solve_ivp(
        hosts, (0, 60 * period), [start], "DOP853", rtol=1e-11, atol=1e-11, dense_output=True
    ).sol
    t = 59 * period + (np.arange(4000) + 0.5) * period / 4000
    return np.mean(transmission(t, cycle(t)[0])) / loss


WAVE = "sin(2*pi*t/10)"


def wave(t):
    return np.sin(2 * np.pi * t / 10)


@pytest.mark.parametrize(
    ("births", "hosts"),
    [
        (f"A*(1+{WAVE})", lambda t, x: 2 * (1 + wave(t)) - 0.2 * x),
        (f"m*(1+{WAVE})*(X+Y)", lambda t, x: 0.2 * wave(t) * x),
        (f"(1+{WAVE})*X*(1-X/30)", lambda t, x: (1 + wave(t)) * x * (1 - x / 30) - 0.2 * x),
        ("(1-cos(2*pi*t/10))*X-X^2/30", lambda t, x: (0.8 - np.cos(2 * np.pi * t / 10)) * x - x**2 / 30),
    ],
)
def test_the_periodic_threshold_follows_the_disease_free_orbit(births, hosts):
    contact = f"b*(1-{WAVE})*X*Y"
    a = analyse(
        build(f"X'={births}-{contact}-m*X; Y'={contact}-(g+m)*Y", "A=2 b=0.04 m=0.2 g=0.1", "X=19 Y=1")
    )
    expected = floquet_threshold(hosts, 20, lambda t, x: 0.04 * (1 - wave(t)) * x, 0.3, 10)
    assert a.periodic.r0 == pytest.approx(expected, rel=1e-6)


def test_hosts_that_die_out_over_the_seasons_have_no_threshold():
    equations = f"X'=(1+{WAVE})*X*(1-X)-b*X*Y-2*X; Y'=b*X*Y-g*Y; U'=A-U; Z'=U*Y-Z"
    with pytest.raises(DeriveError, match="E20[23]"):
        _ = analyse(build(equations, VALUES, "X=1 Y=1", infected="Y")).periodic


def test_a_growing_population_has_a_periodic_threshold_in_shares():
    model = build(
        f"X'=a*(1+{WAVE})*N-b*X*Y/N-m*X; Y'=b*X*Y/N-(g+m)*Y", "a=0.05 b=0.6 m=0.01 g=0.1", "X=9", "N=X+Y"
    )
    with pytest.warns(DeriveWarning, match="shares"):
        assert analyse(model).periodic.r0 == pytest.approx(0.6 / 0.15, rel=1e-6)


def test_stability_is_not_concluded_from_each_instant():
    varying = analyse(build(f"{HOSTS}; Y'=b*X*Y-g*(1+{WAVE}/2)*Y", VALUES))
    assert varying.conditions["A5"].status == "undecided"
    assert (
        analyse(build(f"{HOSTS}; {SICK}".replace("b*", f"b*(1+{WAVE})*"), VALUES)).conditions["A5"].status
        == "proved"
    )


def test_a_frozen_r0_is_labelled(cli):
    r0 = json.loads(cli("show", "bogor_seasonal", "r0", "--time", "30", "--json").out)["r0"]
    assert (r0["frozen"], r0["frozen_at"]) == (True, 30)
    assert "frozen at time 0" in cli("show", "bogor_seasonal", "r0").out
    assert json.loads(cli("show", "seir", "r0", "--json").out)["r0"]["frozen"] is False
