"""Equations as they are typed or pasted, files as they are saved, and the limits on both."""

import contextlib
import warnings
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import derive
from derive import DeriveError, DeriveWarning, Model

VALUES = {"beta_h": 0.4, "gamma": 0.1, "mu": 0.01, "N": 100}
PLAIN = "dS_h/dt = mu*(N - S_h) - beta_h*S_h*I/N\ndI/dt = beta_h*S_h*I/N - (gamma + mu)*I + 4.8e-8*I^2"


def read(equations, **values):
    return Model("m", equations, parameters=values or VALUES)


@pytest.mark.parametrize(
    "text",
    [
        "S_h' = mu (N - S_h) - beta_h S_h I/N  # hosts\nI' = beta_h S_h I / N\n  - (gamma + mu) I +\n 4.8e-8 I^2",
        "dSₕ(t)/dt = μ[N − Sₕ(t)] − βₕ·Sₕ(t)·I(t)/N,   (1)\ndI(t)/dt = βₕSₕI/N − (γ + µ)I + 4.8×10^-8 × I².  (2)",
        "Ṡ_h = 𝜇(𝑁 – S_{h}) – (𝛽_h S_h 𝐼)∕𝑁; İ = β_hS_hI/N - γI - μI + 4.8 × 10⁻⁸ I**2",
        r"""\begin{align} \frac{dS_h}{dt} &= \mu (N - S_{h}) - \frac{\beta_h S_h I}{N}, \label{a} \\
            \frac{\mathrm{d}I(t)}{\mathrm{d}t} &= \frac{\beta_h S_h(t) I(t)}{N} \nonumber \\ % the rest
            &\quad - \left(\gamma + \mu\right) I + 4.8 \times 10^{-8} I^2. \end{align}""",
        r"""\[ \begin{cases} \dot{S}_h = \mu N - \mu S_h - \beta_h S_h \dfrac{I}{N} \\[2pt]
            I'(t) = \beta_h S_h I / N - (\gamma+\mu) I + 4.8\cdot 10^{-8} I^{2} \end{cases} \]""",
        r"""\left\{ \begin{array}{rcl} \dfrac{d S_h}{d t} & = & \mu [N - S_h] - \beta_h S_h I/N \\
            \frac{d}{dt} I & = & \beta_h S_h I/N - (\gamma+\mu) I + 0.000000048 I^2 \end{array} \right.""",
    ],
)
def test_every_way_of_writing_gives_one_model(text):
    found, expected = read(text).equations, read(PLAIN).equations
    assert list(found) == list(expected) and all(sp.expand(found[x] - expected[x]) == 0 for x in expected)


def test_a_switch_within_a_latex_block():
    model = read(
        r"\begin{align} x' &= \begin{cases} a & t < 2 \\ 0 & \text{otherwise} \end{cases} \\ y' &= x \end{align}",
        a=3,
    )
    assert derive.simulate(model, [4]).y[0] == pytest.approx([6, 18])


@pytest.mark.parametrize(
    ("rate", "said"),
    [
        ("a/b x", "under the /"),
        ("1/ax", "under the /"),
        ("abx", r"could be a\*b\*x or ab\*x"),
        ("x^bx", "in the exponent"),
        ("b h", "or b_h"),
        ("bh", r"b\*h or b_h"),
        ("x a (2)", "equation's number"),
        ("x 2", "no operator"),
        ("a\n x", "no operator"),
        ("x(t - a)", "Delays"),
        ("0,5 x", "decimals with a point"),
        ("\beta x", "escape"),
        (r"\frac{dx}{dt}", "right-hand side"),
        ("9^9^9^9", "too large"),
        ("(" * 10_000 + "x" + ")" * 10_000, "nested"),
        (r"\frac{" * 10_000, "nested"),
    ],
    ids=lambda x: x[:20],
)
def test_nothing_is_guessed(rate, said):
    with pytest.raises(DeriveError, match=said):
        read(f"x' = {rate}", a=1, b=1, ab=1, h=1, b_h=1)


@pytest.mark.parametrize(
    "fields",
    [
        {"parameters": {"a": 9, "b": "a^999", "c": "b^999", "k": "c^c"}},
        {"definitions": {"a0": "x", **{f"a{i + 1}": f"a{i} + sin(a{i})" for i in range(60)}, "k": "a60"}},
        {"definitions": {"a0": "x", **{f"a{i + 1}": f"sin(a{i})" for i in range(3000)}, "k": "a3000"}},
    ],
)
def test_what_grows_as_names_are_written_out_is_refused(fields):
    with pytest.raises(DeriveError, match="E104|not a finite"):
        Model("m", "x' = k", **fields)


WORDS = [
    r"x",
    r"S",
    r"t",
    r"a",
    r"β",
    r"beta_h",
    r"1",
    r"0",
    r"2.5",
    r"1e999",
    r"999",
    r"+",
    r"-",
    r"*",
    r"/",
    r"^",
    r"**",
    r"(",
    r")",
    r"[",
    r"]",
    r"{",
    r"}",
    r",",
    r".",
    r"<",
    r">=",
    r"&",
    r"|",
    r"~",
    r"=",
    r"'",
    r"_",
    r"²",
    r"×",
    r"−",
    r"exp",
    r"log",
    r"sqrt",
    r"Max",
    r"Mod",
    r"floor",
    r"Piecewise",
    r"True",
    r"Heaviside",
    r"\frac",
    r"\sqrt",
    r"\beta",
    r"\left",
    r"\right",
    r"\\",
    r"\begin{cases}",
    r"\end{cases}",
    r"\begin{pmatrix}",
    r"\pm",
    r"\text",
    r"\dot",
    r"dx/dt",
    r"#",
]


@settings(max_examples=700)
@given(
    st.lists(st.sampled_from([*WORDS, " ", "\n"]) | st.characters(), max_size=14), st.sampled_from(["", " "])
)
def test_any_text_gives_a_model_or_a_coded_error(words, gap):
    try:
        model = read(f"S' = 1\nx' = {gap.join(words)}", a=2, beta_h=1)
    except DeriveError as error:
        assert error.code.startswith("E1") and error.remedy
    else:
        assert len(model.states) >= 2


@settings(max_examples=200)
@given(st.sampled_from([".toml", ".xml", ".csv"]), st.randoms(use_true_random=False))
def test_any_damaged_file_gives_a_model_or_a_coded_error(tmp_path_factory, suffix, rng):
    from derive.model.formats.tables.reading import ValueTable

    folder, model = tmp_path_factory.getbasetemp(), derive.load("sir")
    if suffix == ".csv":
        data = b"Rates\nname;value\nbeta;0,5\ngamma;1e-1\n"
    else:
        data = derive.export(model, folder / f"whole{suffix}").read_bytes()
    for _ in range(rng.randint(1, 3)):
        start, other = rng.randrange(len(data)), rng.randrange(len(data))
        data = (
            data[:start]
            + rng.choice([b"", rng.randbytes(1), data[other : other + 9]])
            + data[start + rng.randint(0, 6) :]
        )
    path = folder / f"damaged{suffix}"
    path.write_bytes(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            found = ValueTable(path, model).values() if suffix == ".csv" else derive.load(path).states
    except DeriveError as error:
        assert error.code.startswith("E1") and error.remedy
    else:
        assert found


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("suffix", [".toml", ".py", ".xml"])
def test_an_encoding_changes_nothing(encoding, suffix, tmp_path):
    model = Model("m", "x' = -k*x", parameters={"k": {"value": 2, "description": "décès"}}, initial={"x": 1})
    path = derive.export(model, tmp_path / f"m{suffix}")
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    guessed = encoding == "cp1252" and suffix != ".py"
    with pytest.warns(DeriveWarning, match="Windows-1252") if guessed else contextlib.nullcontext():
        assert derive.load(path).details == model.details


@pytest.mark.parametrize(
    "table",
    [
        "beta,0.5\ngamma,0.125\n",
        "Fitted rates;;\n;;\nParameter;Value;Unit\nβ;0,5;1/day\n\ngamma;1,25E-01;1/day\n;;\n",
        "note,value,name\nfitted,0.5,beta\n,0.125,gamma\n",
        "beta,gamma,remark\n0.5,0.125,fitted\n",
        "beta\tgamma\n0.5\t1/8\n",
        'sep=,\nname,value\nbeta,"0,5"\ngamma,"0,125"\n',
    ],
)
def test_a_table_of_values(table, cli):
    Path("p.csv").write_text(table, encoding="utf-8")
    assert (
        cli("show", "sir", "r0", "--parameters", "p.csv").out
        == cli("show", "sir", "r0", "--set", "beta=0.5", "--set", "gamma=0.125").out
    )


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("beta,gamma\n#DIV/0!,1\n", "only #DIV/0!"),
        ("beta,0,5\ngamma,0,1\n", "comma"),
        ("name;value\nbeta;1,000\n", "thousand"),
        ("name,value\nbetta,1\ngamma,1\n", "Did you mean beta"),
    ],
)
def test_an_unclear_table_is_refused(table, said, cli):
    Path("p.csv").write_text(table)
    outcome = cli("show", "sir", "r0", "--parameters", "p.csv")
    assert outcome.status == 2 and said in outcome.err and "p.csv" in outcome.err


def test_a_table_of_members(cli):
    Path("p.csv").write_text("Draws\nbeta;gamma\n0,5;0,1\n\n0,6;0,2\n")
    assert cli("sweep", "sir", "--parameters", "p.csv", "--out", "o").status == 0
    assert np.loadtxt("o/sweep.csv", delimiter=",", skiprows=1)[:, -1] == pytest.approx([5, 3])
