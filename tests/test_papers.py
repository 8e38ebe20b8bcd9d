"""Models and values from whole manuscripts."""

import json
import re
import warnings
from pathlib import Path

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from zoo import formula

import derive
from derive import DeriveError, DeriveWarning

PAPER = r"""\documentclass{article}
\newcommand{\ddt}[1]{\frac{\mathrm{d}#1}{\mathrm{d}t}} \def\be{\begin{equation}} \def\ee{\end{equation}}
\begin{document}
\section{Model} It costs \$5. The hosts number $N_h(t) = S_h(t) + I_h(t)$, of whom 30\% are children.
% \[ \ddt{S_h} = 0 \]
\subsection{Hosts}
\begin{align}\label{eq:full}
\ddt{S_h} &= \pi - \lambda_h(t) S_h - \mu S_h + \gamma I_h, \\
\ddt{I_h} &= \lambda_h S_h \nonumber \\ &\quad - (\gamma + \mu) I_h,
\end{align}
where $\lambda_h = ab\dfrac{I_v}{N_h}$ is the force of infection. When $\gamma = 0$, nobody recovers.
\subsection{Mosquitoes} These are born and die at one rate, and their number does not change, so that
\be \dot{I}_v = \frac{a c I_h}{N_h} (M - I_v) - g I_v. \ee
\input{values}
\section{Analysis} Adding the equations gives \[ \ddt{N_h} = \pi - \mu N_h, \] so that $N_h = \pi/\mu$. Near it,
\begin{align} \ddt{I_h} &= a b I_v S_h/N_h - (\gamma + \mu) I_h \\ \ddt{I_v} &= a c M I_h/N_h - g I_v \end{align}
\begin{tabular}{lr} Parameter & Sensitivity index \\ $a$ & 1 \\ $g$ & -0.5 \\ $b$ & 0.5 \end{tabular}
Runs start from $S_h(0) = 990$, $I_h(0) = 10$ and $I_v(0) = 0$.
\end{document}
"""
VALUES = r"""\begin{table}\begin{tabular}{@{}lp{3cm}ll@{}} \toprule
\textbf{Symbol} & Meaning & Baseline value & Source \\ \midrule
\multicolumn{4}{l}{Hosts} \\
$\pi$ & Births & 10 day$^{-1}$ & \cite{a} \\
$\mu$ & Deaths & $\frac{1}{100}$ & 2019 \\
$1/\gamma$ & Infectious period & 5 days & [3] \\
$a$ & Bites & 0.3 (0.1--0.5) & \\ $b$ & & 50\% & \\ $c$ & & $4 \times 10^{-1}$ & \\
$M$ & Mosquitoes & $2{,}000$ & \\ $g$ & & 0.1 & \\ \bottomrule
\end{tabular}\end{table}
"""
TEXT = """A model of measles
2. The model
The population is N = S + I + R, and it is constant. In the case of
ν = 0 nobody is vaccinated. The equations are
      dS         βSI
         = μN −      − (μ + ν)S,        (1)
      dt          N
      dI    βSI
         =       − γI
      dt     N
           − μI,                        (2)
      dR
         = γI + νS − μR,                (3)
      dt
where γ = 1/8 is the rate of recovery and μ = 0.001.
3. Results
Parameter    Value        Source
β            1.5          [4]
ν            2 × 10−3     assumed
"""


def loaded(folder, name, text):
    (folder / "values.tex").write_text(VALUES, encoding="utf-8")
    (folder / name.partition("#")[0]).write_text(text, encoding="utf-8")
    return derive.load(folder / name)


def test_a_manuscript_gives_its_system_its_definitions_and_its_values(tmp_path):
    model = loaded(tmp_path, "p.tex", PAPER)
    assert [x.name for x in model.states] == ["S_h", "I_h", "I_v"] and list(model.initial.values()) == [
        990,
        10,
        0,
    ]
    assert model.details["mu"].description == "Deaths"
    a = derive.analyse(model)
    assert a.value(a.r0) == pytest.approx((0.3**2 * 0.5 * 0.4 * 2000 / 1000 / (0.21 * 0.1)) ** 0.5)


def test_a_pdfs_text_does_too(tmp_path):
    a = derive.analyse(loaded(tmp_path, "p.txt", TEXT).variant(initial={"S": 9, "I": 1}, infected=["I"]))
    assert a.value(a.r0) == pytest.approx(1.5 / (1 / 8 + 0.001) * 0.001 / 0.003)


def test_the_command_line_says_what_it_took_and_from_where(cli, tmp_path):
    loaded(tmp_path, "p.tex", PAPER)
    said = cli("import", "p.tex", "--out", "p.toml").err
    for words in (
        "read as dI_v/dt = a*c*(M - I_v)*I_h/N_h",
        "lambda_h from p.tex:11",
        "gamma = 0.2 from",
        "values.tex:6",
    ):
        assert words in said
    assert derive.load("p.toml").values == derive.load("p.tex").values


def test_several_systems_are_listed_and_one_is_chosen(tmp_path):
    text = PAPER.replace(
        r"\section{Analysis}", r"\section{B}\[ x' = -xy \] \[ y' = xy - y \label{b} \]\section{C}"
    )
    with pytest.raises(DeriveError, match=r"(?s)E150.*#1  eq:full: S_h, I_h, I_v, at .*p.tex:8.*#2  b: x, y"):
        loaded(tmp_path, "p.tex", text)
    assert loaded(tmp_path, "p.tex#2", text).equations == loaded(tmp_path, "p.tex#b", text).equations
    assert len(loaded(tmp_path, "p.tex#eq:full", text).states) == 3


def test_names_that_are_given_values_part_the_letters(cli):
    Path("p.txt").write_text("dS/dt = 1 − βcSI − S\ndI/dt = βcSI − I\n", encoding="utf-8")
    assert {x.name for x in derive.load("p.txt").parameters} == {"beta_c"}
    result = cli("show", "p.txt", "r0", "--json", "--set", "β=2", "--set", "c=3")
    assert json.loads(result.out)["r0"]["value"] == 6


def test_a_primed_name_is_defined_and_has_no_rate(tmp_path):
    model = loaded(tmp_path, "p.tex", r"\[ x' = -\beta' x \] with $\beta' = \beta (1 - u)$.")
    assert model.definitions["beta_prime"] == formula("beta*(1 - u)") and model.states == (sp.Symbol("x"),)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("1.5 ", "1–2 ", "value of beta is left out.*range"),
        ("3. Results", "We fix β = 2.\n3. Results", "beta is left with no value"),
        ("assumed", "assumed\nδ            0.3", "no delta"),
    ],
)
def test_a_value_that_is_in_doubt_is_left_out(old, new, said, tmp_path):
    with pytest.warns(DeriveWarning) as caught:
        model = loaded(tmp_path, "p.txt", TEXT.replace(old, new))
    assert any(re.search(said, str(x.message)) for x in caught) and ("beta" in model.values) == (
        "delta" in said
    )


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("p.txt", TEXT.replace("           − μI", "\n12\nJournal of Measles\n\n           − μI"), "p.txt:15"),
        (
            "p.tex",
            PAPER.replace(r"\ddt{I_h} &= \lambda", r"\frac{d^2 I_h}{dt^2} &= \lambda"),
            "first derivative",
        ),
        ("p.tex", PAPER.replace(r"+ \gamma I_h", r"+ \gamma I_h(t - \tau)"), "p.tex:8.*delay"),
        ("p.tex", PAPER.replace(r"- g I_v.", r"- g \cos(2 \pi t) I_v."), "both ways"),
        ("p.txt", TEXT.replace("      dI    βSI", "      dI    βSI    x"), "p.txt:(8|9|10)"),
        ("p.tex", r"\def\a{\a\a}\a", "without end"),
        ("p.tex", "Nothing here but $x = 1$.", "E151"),
        ("p.txt", "x" * 2_000_001, "E104"),
    ],
    ids=lambda x: x[:12],
)
def test_refusals(name, text, said, tmp_path):
    with pytest.raises(DeriveError, match=said), warnings.catch_warnings(action="ignore"):
        loaded(tmp_path, name, text)


def test_no_file_outside_the_manuscripts_folder_is_read(tmp_path):
    (tmp_path / "paper").mkdir()
    (tmp_path / "other.tex").write_text("where $k = 3$")
    with pytest.warns(DeriveWarning, match="not in the manuscript's folder"):
        assert not loaded(tmp_path / "paper", "p.tex", r"\[ x' = -kx \] \input{../other} \input{p}").values


@settings(max_examples=120)
@given(st.sampled_from([("p.tex", PAPER + VALUES), ("p.txt", TEXT)]), st.randoms(use_true_random=False))
def test_a_damaged_manuscript_gives_a_model_or_a_coded_error(tmp_path_factory, paper, rng):
    name, text = paper
    words = re.findall(r"\\?\w+|\s+|.", text)
    for _ in range(rng.randint(1, 6)):
        words[rng.randrange(len(words))] = rng.choice(["", *words])
    try:
        with warnings.catch_warnings(action="ignore"):
            assert loaded(tmp_path_factory.getbasetemp(), name, "".join(words)).states
    except DeriveError as error:
        assert error.code.startswith("E1") and error.remedy
