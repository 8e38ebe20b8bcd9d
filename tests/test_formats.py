"""Petri nets, archives, SBML with drawings, tables of values, and the formats that are only named."""

import copy
import datetime
import io
import json
import re
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from zoo import formula

import derive
from derive import DeriveError, DeriveWarning, Model
from derive.exporting import exported
from derive.loading import with_values
from derive.model.formats.tables.reading import ValueTable

NET = {
    "header": {"name": "Pairs", "schema_name": "petrinet"},
    "model": {
        "states": [{"id": "S"}, {"id": "I", "name": "Infectious"}],
        "transitions": [
            {"id": "catch", "input": ["S", "I"], "output": ["I", "I"]},
            {"id": "pair", "input": ["I", "I"], "output": []},
            {"id": "birth", "input": [], "output": ["S"]},
        ],
    },
    "semantics": {
        "ode": {
            "rates": [
                {"target": "catch", "expression": "lambda*S*I"},
                {"target": "pair", "expression": "I**2"},
                {"target": "birth", "expression": "exp(-day)"},
            ],
            "initials": [{"target": "S", "expression": "S0"}, {"target": "I", "expression": "1.0"}],
            "parameters": [{"id": "lambda", "value": 0.5}, {"id": "S0", "value": 9}],
            "observables": [{"id": "all", "expression": "S + I"}],
            "time": {"id": "day"},
        }
    },
}
MODEL = Model("m", "x' = beta - gamma*x - d*x", parameters={"beta": 1, "gamma": 1, "d": 1})


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.xml", content)
    return undated(buffer)


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return undated(buffer)


def undated(buffer):
    """So that damage falls on the same bytes in every run."""
    fixed = io.BytesIO()
    with zipfile.ZipFile(buffer) as old, zipfile.ZipFile(fixed, "w") as new:
        for name in old.namelist():
            content = re.sub(rb"20\d\d-[-\dT:]+Z", b"2020-01-01T00:00:00Z", old.read(name))
            new.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return fixed.getvalue()


def saved(folder, name, content):
    (folder / name.partition("#")[0]).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def values(folder, name, content):
    model = with_values(MODEL, ValueTable(saved(folder, name, content), MODEL).values())
    return float(model.values["beta"]), float(model.values["gamma"])


def sbml(name):
    return exported(derive.load(name), None, "sbml")


def test_a_petri_net(tmp_path):
    model = derive.load(saved(tmp_path, "n.json", json.dumps(NET)))
    assert list(model.equations.values()) == [formula("exp(-t) - lambda*S*I"), formula("lambda*S*I - 2*I^2")]
    assert [flow.arrow() for flow in model.flows] == ["S -> I", "2*I ->", "-> S"]
    assert model.definitions["all"] == formula("S + I") and model.initial["S"].subs(model.values) == 9


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"target": "pair"', '"target": "pear"', "pear, which is no transition"),
        ('{"target": "pair", "expression": "I**2"}, ', "", "pair has no expression"),
        ('"output": ["S"]', '"output": ["s"]', "Did you mean S"),
        ("I**2", "k*I", "k is not declared"),
        ("I**2", "__import__(1)", "not a known function"),
        ('"model"', '"other"', "no Petri net"),
        ('{"header"', "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda x: x[:12],
)
def test_a_faulty_petri_net(old, new, said, tmp_path):
    with pytest.raises(DeriveError, match=said):
        derive.load(saved(tmp_path, "n.json", json.dumps(NET).replace(old, new)))


def test_a_combine_archive(tmp_path):
    entry = (
        '<content location="./{}.xml" format="http://identifiers.org/combine.specifications/sbml" {}/>'.format
    )
    models = {"sir": sbml("sir"), "seir": sbml("seir")}
    archive = zipped(manifest=entry("sir", "") + entry("seir", 'master="true"'), **models)
    assert derive.load(saved(tmp_path, "a.omex", archive)).states == derive.load("seir").states
    assert len(derive.load(tmp_path / "a.omex#sir.xml").states) == 3
    for content, said in [
        (zipped(**models), "holds 2 SBML models"),
        (zipped(notes="<a/>"), "holds no SBML"),
        (zipped(model="<sbml" + " " * 21_000_000), "unpacks to more"),
        (archive[:-30], "not a whole ZIP"),
    ]:
        with pytest.raises(DeriveError, match=said):
            derive.load(saved(tmp_path, "a.omex", content))


def test_a_slip_in_sbmls_drawings_is_passed_over_and_one_in_its_mathematics_is_not(tmp_path):
    space = 'xmlns:l="http://www.sbml.org/sbml/level3/version1/layout/version1" l:required="false"'
    drawing = '<l:listOfLayouts>\n<l:nonsense l:id="é > 1"/><species/>\n</l:listOfLayouts><l:more/></model>'
    text = sbml("sir").replace('level="3"', f'{space} level="3"').replace("</model>", drawing)
    assert derive.load(saved(tmp_path, "m.xml", text)).values == derive.load("sir").values
    with pytest.raises(DeriveError, match="E107"):
        derive.load(saved(tmp_path, "m.xml", text.replace("<times />", "<nonsense />")))


@pytest.mark.parametrize(
    ("name", "said"), [("m.cps", "Export SBML"), ("m.PDF", "pdftotext"), ("m.docx", "pandoc")]
)
def test_a_format_that_is_not_read_is_named(name, said, tmp_path):
    with pytest.raises(DeriveError, match=said):
        derive.load(saved(tmp_path, name, b"\0"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("p.csv", "Name,Value,Unit\nBETA,0.0048,1/day\nGamma,1/8,per day\n"),
        ("p.csv", "Hosts\nbeta (per day),4.8×10−3 [12]\nRecovery rate (γ),0.125 day⁻¹\n"),
        ("p.csv", "Name;Value;Name;Value\nbeta;0,0048 per day;1/gamma;8 days\n"),
        ("p.md", "| name | value |\n|---|--:|\n| $\\beta$ | 0.48% |\n| `gamma` | 0.125 ± 0.01 |\n"),
        ("p.tex", r"$\beta$ & $4.8\cdot10^{-3}$ \\ \hline $\gamma$ & $\dfrac{1}{2 \times 4}$ \\"),
        (
            "p.xlsx",
            workbook(notes=[["by us"]], fit=[["Rates"], [], [None, "beta", 0.0048], [None, "gamma", "1/8"]]),
        ),
        ("p.xlsx#b", workbook(a=[["beta", 1]], b=[["beta", "gamma"], [0.0048, 0.125]])),
    ],
    ids=range(7),
)
def test_tables_as_people_keep_them(name, content, tmp_path):
    assert values(tmp_path, name, content) == (0.0048, 0.125)


@pytest.mark.parametrize(
    ("cell", "said"),
    [
        *(
            (x, "range")
            for x in ("0.1-0.3", "1/7–1/14", "1/7 - 1/14", "0.1 to 0.3", '"[0.1, 0.3]"', "1e-3-2e-3")
        ),
        *((x, "date") for x in ("01/07/2024", "1/7/24", "2024-01-07", "01.07.2024")),
        *((x, "unit or the model's own d") for x in ("0.1/d", "0.1 d^-1", "5 d")),
        ("2×103", "superscript"),
    ],
)
def test_a_cell_with_two_readings(cell, said, tmp_path):
    with pytest.raises(DeriveError, match=f"gamma.*{said}"):
        values(tmp_path, "p.csv", f"name,value\nbeta,0.5\ngamma,{cell}\n")


def test_names_with_no_values_are_not_each_others_values(tmp_path):
    with pytest.raises(DeriveError, match="no values"):
        values(tmp_path, "p.csv", "Rates\nbeta,gamma\n")


def test_a_code_page_that_a_file_declares(tmp_path):
    text = "# coding: cp1251\nk = 2  # скорость\nodeint(lambda y, t: -k*y, [1], [0, 1])"
    assert (
        derive.import_model(saved(tmp_path, "s.py", text.encode("cp1251"))).details["k"].description
        == "скорость"
    )


def test_workbooks_that_are_refused(tmp_path):
    for content, said in [
        (workbook(a=[["gamma", datetime.datetime(2024, 1, 7)]]), "may be a date"),
        (workbook(a=[["beta", 1], ["gamma", "=1/7"]]), "gamma has no value"),
        (workbook(a=[["beta", 1]], b=[["beta", 2]]), "(?s)2 tables.*#2  b"),
        (zipped(a="<!DOCTYPE a>"), "DOCTYPE"),
        (zipped(a="<a/>"), "not a whole .xlsx"),
    ]:
        with pytest.raises(DeriveError, match=said):
            values(tmp_path, "p.xlsx", content)


def test_mixed_units_and_unused_values_are_warned_of(tmp_path, cli):
    with pytest.warns(DeriveWarning, match="beta is in days and gamma is in years"):
        values(tmp_path, "p.csv", "name,value,unit\nbeta,1,1/day\ngamma,2,1/year\n")
    Path("m.toml").write_text('equations = "x\' = -k*x"\n[parameters]\nk = 1\nspare = 2\n')
    said = cli("export", "m.toml", "--set", "spare=3").err
    assert (
        "m.toml:4: nothing in the model uses spare" in said
        and "--set: nothing in the model uses spare" in said
    )


@pytest.mark.parametrize("line", ["until = 60", 'infected = ["x"]', 'name = "flu"'])
@pytest.mark.parametrize("table", ["parameters", "initial", "definitions"])
def test_a_field_under_a_table_is_refused(line, table, tmp_path):
    with pytest.raises(DeriveError, match=rf"m.toml:3: .* stands under \[{table}\]"):
        derive.load(saved(tmp_path, "m.toml", f'equations = "x\' = -x"\n[{table}]\n{line}\n'))


def test_a_parameter_may_have_a_fields_name(tmp_path):
    text = 'equations = "x\' = Heaviside(until - t)"\n[parameters]\nuntil = 60\n'
    assert derive.load(saved(tmp_path, "m.toml", text)).values["until"] == 60


def parts(tree):
    for key in tree if isinstance(tree, dict) else range(len(tree)) if isinstance(tree, list) else ():
        yield tree, key
        yield from parts(tree[key])


@settings(max_examples=150)
@given(st.sampled_from([".json", ".omex", ".xlsx"]), st.randoms(use_true_random=False))
def test_any_damaged_file_gives_a_model_or_a_coded_error(tmp_path_factory, suffix, rng):
    if suffix == ".json":
        net = copy.deepcopy(NET)
        holder, key = rng.choice(list(parts(net)))
        holder[key] = rng.choice([None, True, -1, 1e400, "", "S", "t", [], [[]], {}, {"id": 1}])
        data = json.dumps(net)
    else:
        data = bytearray(
            zipped(m=sbml("sir")) if suffix == ".omex" else workbook(a=[["beta", 1], ["gamma", 2]])
        )
        data[rng.randrange(len(data))] = rng.randrange(256)
    folder = tmp_path_factory.getbasetemp()
    try:
        with warnings.catch_warnings(action="ignore"):
            name = f"damaged{suffix}"
            assert (
                values(folder, name, data)
                if suffix == ".xlsx"
                else derive.load(saved(folder, name, data)).states
            )
    except DeriveError as error:
        assert error.code.startswith("E1") and error.remedy
