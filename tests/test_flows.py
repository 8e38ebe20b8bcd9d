"""Flows: declared, recovered from equations, and read from or written as SBML."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from generated_models import WRITINGS, blueprint
from zoo import ZOO, build, formula

import derive
from derive import DeriveError, DeriveWarning, Model, analyse
from derive.inner import inner

BURST = """
flows = '''
       -> U   : s      # new cells
U      ->     : d*U
U + V  => Y   : k*U*V
Y      -> 9 V : a*Y
V      ->     : c*V
'''
parameters = { s = 4, d = 0.02, k = 0.001, a = 0.4, c = 2 }
initial = { U = 200, V = 7 }
"""


def listed(model):
    return {flow.arrow(): flow.rate for flow in model.flows}


def same(a, b):
    return sp.cancel(a - formula(b)) == 0


@pytest.fixture
def burst(tmp_path):
    (tmp_path / "burst.toml").write_text(BURST)
    return derive.load(tmp_path / "burst.toml")


def test_declared_flows_add_up_to_their_equations(burst):
    assert [x.name for x in burst.states] == ["U", "V", "Y"]
    assert same(burst.equations["V"], "9*a*Y - k*U*V - c*V")
    a = analyse(burst)
    assert same(a.r0, "9*k*s/(c*d + k*s)")
    assert a.new_infections == {formula("V"): 0, formula("Y"): formula("k*U*V")}


def test_virions_that_infection_uses_up_are_not_cells(burst):
    closed = burst.variant(flows={"-> U": None, "U ->": None}, initial={"Y": 3})
    assert analyse(closed).dfe["U"] == 203


def test_marks_choose_the_split_and_the_infection():
    shedding = {"-> S": "1", "S ->": "S", "S => I": "b*S*W", "I ->": "g*I", "W ->": "d*W"}
    assert same(analyse(Model(flows=shedding | {"-> W": "x*I"})).r0, "b*x/(g*d)")
    assert same(analyse(Model(flows=shedding | {"=> W": "x*I"})).r0 ** 2, "b*x/(g*d)")
    prey = {"-> S": "S*(1 - S)", "S => I": "b*S*I", "I ->": "g*I", "S -> P": "a*S*P", "P ->": "d*P"}
    assert analyse(Model(flows=prey)).infected == (formula("I"),)


def test_variants_replace_add_and_substitute(burst):
    changed = burst.variant(flows="V -> : 2*c*V\nY -> U : r*Y", substitute={"k": "k/2"}, parameters={"r": 1})
    assert same(changed.equations["V"], "9*a*Y - k*U*V/2 - 2*c*V") and listed(changed)["Y -> U"] == formula(
        "r*Y"
    )
    assert burst.variant(equations={"V": "Y - V"}).equations == {
        **burst.equations,
        formula("V"): formula("Y - V"),
    }
    waning = derive.load("sir").variant(flows="R -> S : w*R", parameters={"w": 0.1})
    assert same(waning.equations["R"], "gamma*I - w*R") and waning.states == derive.load("sir").states


def test_equations_stand_beside_flows():
    model = Model(flows="S => I : b*S*I/(1 + M); I -> S : g*I", equations="M' = I - M", initial={"S": 2})
    assert set(listed(model)) == {"S => I", "I -> S", "-> M", "M ->"}
    assert same(analyse(model).r0, "2*b/g")


@pytest.mark.parametrize("suffix", ["toml", "py", "xml"])
def test_flows_survive_export(burst, tmp_path, suffix):
    ordered = burst.variant(flows="Y -> R : a*Y/3")
    back = derive.load(derive.export(ordered, tmp_path / f"again.{suffix}"))
    assert back.states == ordered.states and listed(back) == listed(ordered)
    assert listed(pickle.loads(pickle.dumps(ordered))) == listed(ordered)


def test_sbml_has_a_reaction_for_each_flow(tmp_path):
    libsbml = pytest.importorskip("libsbml")
    document = libsbml.readSBML(str(derive.export(derive.load("seir"), tmp_path / "seir.xml")))
    document.checkConsistency()
    assert not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR)
    model = document.getModel()
    sides = [
        [[x.getSpecies() for x in side] for side in (r.getListOfReactants(), r.getListOfProducts())]
        for r in model.getListOfReactions()
    ]
    assert (
        [["S"], ["E"]] in sides
        and [["I"], ["R"]] in sides
        and not any(r.isRate() for r in model.getListOfRules())
    )


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("S -> I", "E110", "is not a flow"),
        ("S <-> I : b*S", "E110", "each direction"),
        ("S -> 1.5*I : b*S", "E110", "1.5*I"),
        ("S -> S : b*S", "E110", "changes no state"),
        ("S -> I :", "E110", "no rate"),
        ("S -> I : b*S*J", "E120", "J is not declared"),
    ],
)
def test_a_bad_flow_is_named_by_its_line(cli, line, code, words):
    Path("m.toml").write_text(f'flows = """\nI -> R : b*I\n{line}\n"""\nparameters = {{ b = 1 }}\n')
    result = cli("show", "m.toml", "flows")
    assert result.status == 2 and f"m.toml:3: [{code}]" in result.err and words in result.err


def test_slips_in_declaring():
    with pytest.warns(DeriveWarning, match="whole flow"):
        Model(flows="I -> R : gamma")
    with pytest.raises(DeriveError, match="both flows and an equation"):
        Model(flows="I -> R : g*I", equations="R' = -R")


@pytest.mark.parametrize(
    ("name", "arrow", "rate"),
    [
        ("fast and slow progression", "S -> E", "(1 - p)*beta*S*I"),
        ("fast and slow progression", "S -> I", "p*beta*S*I"),
        ("births balance deaths", "-> S", "mu*N"),
        ("closed with counters", "E -> I + C", "sigma*E"),
        ("virus and immune cells", "T + V -> I", "b*T*V"),
        ("vertical in a bracket", "-> I", "p*mu*I"),
        ("ticks infected as they moult", "L -> M", "d*L*b*H"),
        ("SIS multiplied out", "-> I", "beta*I*(1 - I)"),
        ("exponential incidence", "S -> I", "S*(1 - exp(-beta*I))"),
    ],
)
def test_recovered_flows(name, arrow, rate):
    assert same(listed(ZOO[name].model())[arrow], rate)


@pytest.mark.parametrize("seed", range(6))
def test_recovered_flows_sum_to_the_equations(seed):
    model = WRITINGS[seed % 3](blueprint(seed))
    rng, rates = np.random.default_rng(seed), inner(model).rates
    point = {**model.values, **{x: rng.uniform(1, 2) for x in [*model.states, model.time]}}
    net = dict.fromkeys(model.states, 0.0)
    for flow in model.flows:
        for x in net:
            change = flow.targets.get(x, 0) - flow.sources.get(x, 0)
            net[x] += change and change * float(inner(model).expand(flow.rate).xreplace(point))
    assert net == pytest.approx({x: float(rate.xreplace(point)) for x, rate in rates.items()})


def test_show_flows_marks_infections_and_gives_other_readings(cli):
    derive.export(build("T'=-b*T*V; Y'=b*T*V-a*Y; V'=n*a*Y-c*V", "b=1 a=1 n=3 c=2", "T=1"), "m.toml")
    shown = json.loads(cli("show", "m.toml", "flows", "--json").out)
    assert [(f["from"], f["to"], f["rate"]["expr"]) for f in shown["flows"] if f["infection"]] == [
        ("T", "Y", "b*T*V")
    ]
    assert len(shown["flows"]) == 4 and "made by Y" in shown["other_readings"][0]
