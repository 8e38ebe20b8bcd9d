"""SBML against closed forms, libSBML's validator and the published test suite; and export."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import assemble

import derive
from derive import DeriveError, DeriveWarning

libsbml = pytest.importorskip("libsbml")


def math(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2].strip()


def event(trigger, start="true", more="", **sets):
    assignments = "".join(
        f'<eventAssignment variable="{x}">{math(f)}</eventAssignment>' for x, f in sets.items()
    )
    return (
        f'<event useValuesFromTriggerTime="true"><trigger initialValue="{start}" '
        f'persistent="true">{math(trigger)}</trigger>'
        f"{more}<listOfEventAssignments>{assignments}</listOfEventAssignments></event>"
    )


def rule(kind, variable, formula):
    return f'<{kind}Rule variable="{variable}">{math(formula)}</{kind}Rule>'


@pytest.fixture
def decay(tmp_path):
    """A file in which x, at concentration 3 in a volume C of 2, decays at the rate k = 0.1."""

    def write(law="C*k*x", rules="", events="", functions="", local="", fast="false", assigned="", **values):
        parameters = "".join(
            f'<parameter id="{x}" value="{v}" constant="false"/>' for x, v in ({"k": 0.1} | values).items()
        )
        lists = {
            "InitialAssignments": assigned,
            "Rules": rules,
            "Events": events,
            "FunctionDefinitions": functions,
            "LocalParameters": local,
        }
        lists = {name: items and f"<listOf{name}>{items}</listOf{name}>" for name, items in lists.items()}
        (tmp_path / "m.xml").write_text(f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"><model>{lists["FunctionDefinitions"]}
<listOfCompartments><compartment id="C" size="2" spatialDimensions="3" constant="false"/></listOfCompartments>
<listOfSpecies><species id="x" compartment="C" initialAmount="6"
 hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
<species id="B" compartment="C" initialConcentration="5"
 hasOnlySubstanceUnits="false" boundaryCondition="true" constant="false"/></listOfSpecies>
<listOfParameters>{parameters}</listOfParameters>{lists["InitialAssignments"]}{lists["Rules"]}
<listOfReactions><reaction id="r" reversible="false" fast="{fast}">
<listOfReactants><speciesReference species="x" stoichiometry="1" constant="true"/></listOfReactants>
<listOfProducts><speciesReference species="B" stoichiometry="1" constant="true"/></listOfProducts>
<kineticLaw>{law if law.startswith("<") else math(law)}{lists["LocalParameters"]}</kineticLaw>
</reaction></listOfReactions>{lists["Events"]}</model></sbml>""")
        return tmp_path / "m.xml"

    return write


def function(name, formula):
    return f'<functionDefinition id="{name}">{math(formula)}</functionDefinition>'


@pytest.mark.parametrize(
    ("changes", "exponent"),
    [
        ({}, 1),
        ({"local": '<localParameter id="k" value="0.3"/>'}, 3),
        ({"law": "f(x, k)*C", "functions": function("f", "lambda(k, x, 2*k*x)")}, 2),
        ({"law": "C*t*x", "t": 0.2}, 2),
        ({"law": "C*x*piecewise(k, time < 4, 0, time >= 4)"}, 0.4),
        ({"law": "C*x*k*(time > 7)"}, 0.3),
        ({"law": "C*x*k*sec(0)*root(3, 8)*log(2, 8)*factorial(2)"}, 12),
        ({"rules": rule("assignment", "k", "time/50")}, 1),
        ({"rules": rule("rate", "k", "0.02")}, 2),
        ({"rules": rule("rate", "C", "0.2")}, 1 + np.log(2)),
        ({"rules": rule("assignment", "C", "2 + time/5")}, 1 + np.log(2)),
        ({"assigned": f'<initialAssignment symbol="k">{math("x/10 + time")}</initialAssignment>'}, 3),
        ({"events": event("time > 4", k="0")}, 0.4),
        (
            {"events": event("time >= b", k="k/2") + event("time >= a", k="k + 0.1"), "a": 2, "b": 6},
            0.2 + 0.8 + 0.4,
        ),
        (
            {"events": event("time >= b", k="k/2") + event("time >= a", k="k + 0.1"), "a": 6, "b": 2},
            0.2 + 0.2 + 0.6,
        ),
        ({"events": event("time >= 0", k="0")}, 1),
        ({"events": event("time >= 0", "false", k="0")}, 0),
        ({"events": event("time > 2 && a == 1", k="0"), "a": 0}, 1),
        ({"events": event("time > 2 && time < 3", k="0")}, 0.2),
        ({"events": event("2*time > 2", more=f"<delay>{math('3')}</delay>", k="0")}, 0.4),
        ({"events": event("time > 5", k="time/10")}, 3),
        ({"events": event("time > 5", x="2*x")}, 1 - np.log(2)),
        ({"events": event("time > 5", k="x")}, 0.5 + 15 * np.exp(-0.5)),
        ({"events": event("x < 2", k="0")}, np.log(1.5)),
        ({"events": event("x < 2", more=f"<delay>{math('1')}</delay>", k="0")}, np.log(1.5) + 0.1),
        ({"events": event("sin(time) > 0.5", x="2*x")}, 1 - np.log(4)),
        ({"events": event("time > 1", C="3")}, 1 + np.log(1.5)),
        ({"events": event("time >= a", x="2*x") + event("time >= b", x="x"), "a": 2, "b": 2}, 1),
        (
            {
                "events": "".join(event(f"time >= {n}*a", k="0.2 - k") for n in range(1, 60)),
                "a": 0.1,
                "k": 0.2,
            },
            0.6,
        ),
        ({"events": "".join(event(f"time >= {n}/20", k=f"{n % 2}/10") for n in range(1, 200))}, 0.505),
        ({"law": f"C*x*piecewise(k, {'+'.join(f'(time > {n}/4)' for n in range(40))} > 8, 0)"}, 0.8),
    ],
)
def test_a_decay_written_in_many_ways(decay, changes, exponent):
    assert derive.simulate(derive.load(decay(**changes)), [10])["x"] == pytest.approx(
        3 * np.exp(-exponent), rel=1e-6
    )


def test_constant_species_and_set_parameters_are_reported(decay, cli):
    table = cli(
        "simulate",
        decay(events=event("time >= a", k="0"), a=4),
        "--set",
        "a=6",
        "--set",
        "k=1",
        "--until",
        10,
        "--points",
        3,
    ).out
    rows = list(csv.DictReader(table.splitlines()))
    assert [(row["B"], row["k"]) for row in rows] == [("5.0", "1.0"), ("5.0", "1.0"), ("5.0", "0.0")]
    assert float(rows[-1]["x"]) == pytest.approx(3 * np.exp(-6))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"law": "delay(x, 1)"}, "a delay"),
        ({"fast": "true"}, "a fast reaction"),
        ({"rules": f"<algebraicRule>{math('k - 1')}</algebraicRule>"}, "an algebraic rule"),
        ({"events": event("time > 1", C="3") + event("time > 2", x="1")}, "resizes a compartment"),
        ({"law": "piecewise(k, time < 4)"}, "leaves a case undefined"),
        ({"law": "factorial(x)"}, "the function factorial"),
        ({"law": "q"}, "q is not declared"),
        ({"law": "f(x)", "functions": function("f", "lambda(x, f(x))")}, "calls itself"),
        ({"rules": rule("assignment", "k", "k + 1")}, "circle"),
        ({"law": "x*9^9^9^9"}, "not finite"),
        (
            {
                "law": math("x").replace(
                    "<ci> x </ci>", "<apply><minus/>" * 10_000 + "<ci>x</ci>" + "</apply>" * 10_000
                )
            },
            "nested",
        ),
        (
            {
                "law": "f40(x)",
                "functions": function("f0", "lambda(x, x)")
                + "".join(function(f"f{k + 1}", f"lambda(x, sin(f{k}(x)) + f{k}(x))") for k in range(40)),
            },
            "too large",
        ),
    ],
)
def test_what_is_not_handled_is_refused_by_name(decay, changes, said):
    with pytest.raises(DeriveError, match=said) as caught:
        derive.load(decay(**changes))
    assert "m.xml" in caught.value.place


def test_an_event_can_take_a_reading(decay):
    model = derive.load(decay(events=event("x < 2", when="time"), when=0))
    assert derive.simulate(model, [10])["when"] == pytest.approx(10 * np.log(1.5))


def composed(folder, definitions, reference):
    (
        folder / "whole.xml"
    ).write_text(f"""<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3"
 version="1" xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true">
<model id="whole"><comp:listOfSubmodels><comp:submodel comp:id="A" comp:modelRef="{reference}"/>
</comp:listOfSubmodels></model>{definitions}</sbml>""")
    return folder / "whole.xml"


def external(source):
    return f"""<comp:listOfExternalModelDefinitions>
<comp:externalModelDefinition comp:id="part" comp:source="{source}"/></comp:listOfExternalModelDefinitions>"""


def test_submodels_are_joined(decay):
    path = decay()
    path.write_text(path.read_text().replace("<model>", '<model id="decay">'))
    model = derive.load(composed(path.parent, external("m.xml"), "part"))
    assert derive.simulate(model, [10])["A__x"] == pytest.approx(3 / np.e)


@pytest.mark.parametrize(
    ("definitions", "reference", "said"),
    [
        ("", "whole", "holds itself"),
        ("", "part", "not declared"),
        (external("../m.xml"), "part", "model's folder"),
    ],
)
def test_submodels_that_cannot_be_joined(tmp_path, definitions, reference, said):
    with pytest.raises(DeriveError, match=said):
        derive.load(composed(tmp_path, definitions, reference))


def test_entities_are_never_expanded(decay):
    path = decay()
    path.write_text(path.read_text().replace("<sbml", '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml'))
    with pytest.raises(DeriveError, match="DOCTYPE"):
        derive.load(path)


def test_an_index_passes_through_assignment_rules(tmp_path):
    path = derive.export(
        derive.load("sir").variant(
            definitions={"beta": "R_*gamma", "gamma": "1/D"}, parameters={"R_": 2, "D": 5}
        ),
        tmp_path / "m.xml",
    )
    document = libsbml.readSBML(str(path))
    document.getModel().unsetAnnotation()
    path.write_text(libsbml.writeSBMLToString(document))
    a = derive.analyse(derive.load(path))
    assert {str(x): a.value(index) for x, index in a.sensitivity.items()} == pytest.approx(
        {"R_": 1, "D": 0, "gamma": 0}
    )


AWKWARD = derive.Model(
    'a "name" <b> & \\',
    "β' = Mod(t, 3) - pi*β*sign(β)/7 + Heaviside(t - 1)*lambda; sp' = Max(β, exp(1), "
    "2^(1/3)) + Piecewise((1e-30, (t > 1) & Ne(t, 2)), (acos(-1), True))",
    parameters={
        "pi": {"value": "1/7", "range": [0, 1], "unit": "1/day", "description": "\"\"\"\n''' ]]>"},
        "lambda": {"value": -1.2345678901234567e-9, "domain": "real"},
    },
    initial={"β": "2*pi"},
    events=[
        {"at": 2, "set": {"β": "β + sp"}},
        {"at": 2, "set": {"sp": "β"}},
        {"after": "21*pi", "set": {"β": 0}},
    ],
    parameter_sets={"two words": {"pi": 0.5}},
    until="10*pi",
)


def assert_reads_back(model, path):
    other = derive.load(derive.export(model, path))
    for field in (
        "name",
        "states",
        "infected",
        "values",
        "details",
        "initial",
        "parameter_sets",
        "until",
        "new_infections",
        "description",
    ):
        assert getattr(other, field) == getattr(model, field), field
    assert other.definitions.keys() == model.definitions.keys()
    assert derive.simulate(other, [1, 2, 3, 4]).y == pytest.approx(
        derive.simulate(model, [1, 2, 3, 4]).y, rel=1e-8
    )
    return other


@pytest.mark.parametrize("suffix", [".xml", ".toml", ".py"])
@pytest.mark.parametrize("name", ["kenya", "abidjan", "bogor_seasonal", "awkward"])
def test_an_export_reads_back(name, suffix, tmp_path):
    assert_reads_back(AWKWARD if name == "awkward" else derive.load(name), tmp_path / f"m{suffix}")
    if suffix == ".xml":
        document = libsbml.readSBML(str(tmp_path / "m.xml"))
        document.checkConsistency()
        assert not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR)


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.sampled_from([".xml", ".toml", ".py"]))
def test_random_models_read_back(tmp_path_factory, seed, suffix):
    assert_reads_back(assemble(seed, most_groups=2).model, tmp_path_factory.mktemp("export") / f"m{suffix}")


def test_a_control_problem_survives_all_but_sbml(cli):
    model = derive.load("kenya_control")
    assert all(assert_reads_back(model, Path(name)).control == model.control for name in ("m.toml", "m.py"))
    assert "cannot hold a control problem" in cli("export", "kenya_control", "--out", "m.xml").err
    assert cli("export", "kenya", "--out", "m.pdf").status == 2


def test_a_name_that_toml_cannot_spell_is_changed_aloud(tmp_path):
    x, t, s = sp.Function("x"), sp.Symbol("t"), sp.Symbol("s")
    with pytest.warns(DeriveWarning, match="t is now t_"):
        path = derive.export(derive.Model("m", {x(s): t * s}, parameters={t: 4}), tmp_path / "m.toml")
    assert derive.simulate(derive.load(path), [3])["x"] == pytest.approx(18)


def suite_cases():
    return (
        [
            x
            for x in sorted(Path(os.environ["SBML_TEST_SUITE"]).glob("**/*-sbml-l[23]v?.xml"))
            if "stochastic" not in x.parts
        ]
        if "SBML_TEST_SUITE" in os.environ
        else []
    )


@pytest.mark.skipif(
    not suite_cases(), reason="set SBML_TEST_SUITE to a folder of the SBML Test Suite's cases"
)
@pytest.mark.filterwarnings("ignore::derive.DeriveWarning")
@pytest.mark.parametrize("path", suite_cases(), ids=lambda path: path.stem)
def test_the_sbml_test_suite(path):
    stem, document = str(path).rpartition("-sbml")[0], libsbml.readSBML(str(path))
    lines = (line.partition(":") for line in Path(f"{stem}-settings.txt").read_text().splitlines())
    asked = {key: value.replace(",", " ").split() for key, _, value in lines}
    try:
        model = derive.load(path)
    except DeriveError as error:
        if "model's folder" in error.remedy:
            pytest.skip("the file of its submodel is not there")
        assert "refuse" in path.parts and error.code == "E113", error
        return
    t, *expected = np.genfromtxt(f"{stem}-results.csv", delimiter=",", skip_header=1).T
    run = derive.simulate(model, t)

    def column(name):
        return (
            run[name] if name in (*run.states, *run.definitions) else float(model.values.get(name, 1)) + 0 * t
        )

    for name, exact in zip(asked["variables"], expected, strict=True):
        found, species = column(name), document.getModel().getSpecies(name)
        if (
            species
            and document.getModel().getCompartment(species.getCompartment()).getSpatialDimensionsAsDouble()
            != 0
        ):
            found = found * column(species.getCompartment()) ** (
                (name in asked["amount"]) - species.getHasOnlySubstanceUnits()
            )
        assert np.allclose(found, exact, float(asked["relative"][0]), float(asked["absolute"][0])), name
