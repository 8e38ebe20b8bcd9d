"""Scripts are read and never run. Each model is checked against what the script itself computes."""

import contextlib
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import derive
from derive import DeriveError, DeriveWarning

TIMES = (0.0, 7.5, 31.0)
HEAD = "import numpy as np\nfrom scipy.integrate import odeint, solve_ivp\n"


def imported(folder, name, text, quietly=True):
    (folder / name.partition("#")[0]).write_text(text, encoding="utf-8")
    with warnings.catch_warnings(action="ignore") if quietly else contextlib.nullcontext():
        return derive.import_model(folder / name)


def rates(model, time, point):
    at = {**model.values, model.time: time, **dict(zip(model.states, point, strict=True))}
    for x, formula in model.definitions.items():
        at[x] = formula.xreplace(at)
    return [float(sp.sympify(rate.xreplace(at))) for rate in model.equations.values()]


def start(model):
    return [float(x.subs(model.values)) for x in model.initial.values()]


def point_for(model):
    return 1 + np.sqrt(np.arange(2, len(model.states) + 2))


PYTHON = {
    "values by keyword, a helper and a switch": """
def contact(t, high, cut=0.4):
    if t < 5:
        return high
    elif t < 20:
        level = high * cut
    else:
        level = high * (1 + 0.1 * np.cos(2 * np.pi * t / 365))
    return level
def f(t, y, beta, gamma=1 / 7):
    s, i, *rest = y
    new = contact(t, beta) * s * i / sum(y)
    return np.array([-new, new - gamma * i, gamma * max(i, 0)])
def main():
    solve_ivp(fun=f, t_span=(0, 60), y0=[99, 1, 0], args=(0.5,))
if __name__ == "__main__":
    main()
""",
    "age groups": """
C = np.array([[3.0, 1], [0.5, 2]])
N = np.array([600, 400]); n = len(N)
def f(y, t, p):
    S, I, R = y.reshape(3, n)
    force = p["q"] * C @ (I / N)
    return np.concatenate([-force * S, force * S - p.get("g", 9) * I, p["g"] * y[n:2 * n]])
p = dict(q=0.1, g=3)
same = p
same["g"] = 0.25
odeint(f, np.r_[N - 1, np.ones(n), [0] * n], np.arange(50), (p,))
""",
    "stages in a loop": """
stages, rate = 3, 0.2
def f(y, t):
    out = np.zeros_like(y)
    total = 0
    for k in range(1, stages + 1):
        total += y[k]
        flow = stages * rate * y[k]
        out[k] -= flow
        out[k + 1] += flow
    out[:2] += np.array([-1, 1]) * 0.5 * y[0] * total
    return out
odeint(f, [0.9, 0.1] + [0] * stages, [0, 10])
""",
    "a class": """
class Outbreak:
    def __init__(self, r0, days):
        self.gamma = 1 / days
        self.beta = r0 * self.gamma
    def rates(self, t, y):
        found = []
        found.append(-self.beta * y[0] * y[1])
        found.extend([self.beta * y[0] * y[1] - self.gamma * y[-1] ** 2 * (t > 3 and t < 9)])
        return found
    def solve(self):
        return solve_ivp(self.rates, [0, 9], [1, 0.01])
flu = Outbreak(2.5, days=4)
flu.gamma *= 2
flu.solve()
""",
    "records": """
from collections import namedtuple
from dataclasses import dataclass
Rates = namedtuple("Rates", "beta gamma")
@dataclass
class Town:
    size: float = 9
    def __post_init__(self): self.size += 1
    @property
    def half(self): return self.size / 2
def f(t, y, p, town):
    beta, _ = p
    return [-(1 - beta) * y[0] / town.half, p.gamma]
solve_ivp(f, (0, 1), list({"S": 1, "I": 2}.values()), args=(Rates(0.4, gamma=1)._replace(gamma=3), Town(size=5)))
""",
    "a value that is changed before the call and after it": """
from math import exp
beta = 0.1
f = lambda y, t: [-beta * y[0] * exp(-y[1]), np.where(t > 20, 0, beta) % 0.25]
beta = beta * 3
odeint(f, (5, -1), np.linspace(0, 1))
beta = 7
""",
}


@pytest.mark.parametrize("script", PYTHON.values(), ids=PYTHON)
def test_python_agrees_with_running_it(script, tmp_path, monkeypatch):
    model, seen = imported(tmp_path, "s.py", HEAD + script), []

    def record(function, first):
        seen.extend([first, *(function(time, point_for(model)) for time in TIMES)])

    monkeypatch.setattr(
        scipy.integrate, "odeint", lambda f, y, t, args=(): record(lambda t, y: f(y, t, *args), y)
    )
    monkeypatch.setattr(
        scipy.integrate,
        "solve_ivp",
        lambda fun, t_span, y0, args=(): record(lambda t, y: fun(t, y, *args), y0),
    )
    exec(HEAD + script, {"__name__": "__main__"})
    found = [start(model), *(rates(model, time, point_for(model)) for time in TIMES)]
    assert np.array(found) == pytest.approx(np.array(seen, float))


MATLAB = {
    "precedence, and gaps in a matrix": """
a = 2; b = 3;
f = @(t, y) [-a^2*y(1) - 2^-1*y(2)^a^b/1e3; [a -b]*y - (~a == b) - y(end)'.^2 ...
   + 1./y(1)];
a = 9;
ode45(f, [0 5], [1; 2]);
""",
    "groups, a struct and branches": """1;
function [dy, extra] = groups(t, y, p)
  S = y(1:2); I = y(3:end);
  if t < 5, scale = 1; elseif t >= 5 && t < 20, scale = 0.5; elseif t >= 20, scale = p.late; end
  force = scale * p.C * (I ./ p.N');
  for k = 1:2
    dy(k, 1) = -force(k) * S(k);
  end
  dy(3:4) = force .* S - sum(p.C)' .* I / 9 + max(I);
  extra = 1;
end
p = struct('late', 0.8); p.C = [3 1; 0.5 2]; p.N = [60, 40];
ode45(@(t, y) groups(t, y, p), 0:0.5:30, [p.N - 1, 1, 1]);
""",
}


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
@pytest.mark.parametrize("script", MATLAB.values(), ids=MATLAB)
def test_matlab_agrees_with_octave(script, tmp_path):
    model = imported(tmp_path, "s.m", script)
    (tmp_path / "ode45.m").write_text(
        "function ode45(f, times, y)\n printf('%.15g ', y);\n"
        "for t = [0 7.5 31], printf('%.15g ', f(t, 1 + sqrt(2:numel(y) + 1)')); end\nend\n"
    )
    done = subprocess.run(["octave", "-qf", "--no-gui", "s.m"], cwd=tmp_path, capture_output=True, text=True)
    found = [start(model), *(rates(model, time, point_for(model)) for time in TIMES)]
    assert np.ravel(found) == pytest.approx(np.array(done.stdout.split(), float))


def test_matlab_functions_in_their_own_files(tmp_path):
    (tmp_path / "values.m").write_text("global k\nk = 0.25; % decay rate\n")
    (tmp_path / "decay.m").write_text("function dx = other_name(t, x, m)\nglobal k\ndx = -k*x^m;\n")
    model = imported(tmp_path, "main.m", "values\n[t, x] = ode23s('decay', [0 8], 5, [], 2);")
    assert (
        rates(model, 0, [3]) == [-2.25]
        and model.details["k"].description == "decay rate"
        and model.until == 8
    )


R = """
library(deSolve)
c <- 4; contacts <- matrix(c(3, 1, 0.5, 2), nrow = 2, byrow = TRUE)
season = function(t, size = depth / 2, depth = 0.4) if (t > 20) 1 - size else 1
groups <- function(t, state, parms, wane) {
  out <- with(as.list(parms), {
    S <- state[1:2]; I <- state[-(1:2)]
    force <- q * season(t) * as.vector(contacts %*% (I / c(60, 40)))
    dS <- -force * S + wane
    dI <- numeric(2)
    for (k in seq_along(I)) dI[k] = force[k] * S[k] - ifelse(t < 5, 0, rec.rate) * I[k] - -c^2 / 100
    c(dS, dI)
  })
  return(list(out, total = sum(state)))
}
start <- c(S = c(59, 39), I = rep(1, 2))
0.2 -> rate
values <- c(0.1, rate); names(values) <- c("q", "rec.rate")
values["q"] <- 0.3
out <- ode(func = groups, time = seq(0, 50, length.out = 11), start, parm = values, wane = 2) %>% as.data.frame()
"""


def test_r_agrees_with_the_same_sums_in_numpy(tmp_path):
    model = imported(tmp_path, "s.R", R)
    assert [x.name for x in model.states] == ["S1", "S2", "I1", "I2"] and start(model) == [59, 39, 1, 1]
    S, I = point_for(model).reshape(2, 2)
    for time in TIMES:
        force = 0.3 * (0.8 if time > 20 else 1) * np.array([[3, 1], [0.5, 2]]) @ (I / [60, 40])
        expected = [*(2 - force * S), *(force * S - 0.2 * (time >= 5) * I + 0.16)]
        assert rates(model, time, point_for(model)) == pytest.approx(expected)


def test_the_model_file_is_tidy_and_nothing_is_run(cli):
    Path("flu.py").write_text(
        f"{HEAD}open('ran', 'w')\nsize = 500\nS0, I0 = size - 2, 2\nperiod = 4  # days infectious\n"
        "def f(y, t, p):\n    S, I = y\n    beta, gamma = p\n    new = beta*S*I/size\n    dS = -new\n"
        "    return dS, new - gamma*I\nodeint(f, [S0, I0], range(91), args=([0.5, 1/period],))\n"
    )
    assert "derive import" in cli("show", "flu.py").err
    assert cli("import", "flu.py", "--out", "flu.py").status == 2
    assert cli("import", "flu.py", "--out", "flu.toml").status == 0 and not Path("ran").exists()
    written = Path("flu.toml").read_text()
    for line in (
        "dS/dt = -new",
        'new = "beta*S*I/size"',
        'gamma = "1/period"',
        'S = "size - 2"',
        "until = 90",
    ):
        assert f"\n{line}\n" in written
    assert derive.load("flu.toml").details["period"].description == "days infectious"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("f.py", "def f(y, t, b):\n    S, I = y\n    return -b*S*I, b*S*I - g*I"),
        (
            "f.R",
            "f <- function(t, y, p) with(as.list(c(y, p)), {dS <- -b*S*I; dI <- b*S*I - g*I; list(c(dS, dI))})",
        ),
        ("f.m", "function d = f(t, y, p)\nS = y(1); I = y(2); b = p(1);\nd = [-b*S*I; b*S*I - p.g*I];"),
    ],
)
def test_a_right_hand_side_alone(name, text, tmp_path):
    S, I, b, g = sp.symbols("S I b g")
    assert dict(imported(tmp_path, name, text).equations) == {S: -b * S * I, I: b * S * I - g * I}


def test_scipys_stepping_class(tmp_path):
    text = (
        "r = ode(lambda t, y, k: -k*y).set_integrator('vode')\nr.set_initial_value([4], 0).set_f_params(2)\n"
    )
    model = imported(tmp_path, "s.py", text + "while r.successful(): r.integrate(r.t + 1)")
    assert start(model) == [4] and rates(model, 0, [3]) == [-6]


def test_a_value_from_data_is_left_out_by_line(tmp_path):
    with pytest.warns(DeriveWarning, match=r"s.py:2: k is left with no value"):
        model = imported(
            tmp_path, "s.py", "k = 1\nk = fit().x[0]\nodeint(lambda y, t: -k*y, [1], [0, 1])", False
        )
    assert list(model.parameters) == [sp.Symbol("k")] and not model.values


@pytest.mark.parametrize(
    ("body", "said", "rate"),
    [
        ("S <- y[1]; I <- y[2]; dS <- -S; dI <- S; list(c(dI, dS))", "rates in the order I, S", "S"),
        ("dS <- 1\n - y[1]\n list(c(dS, 0))", "s.R:2: this is a statement of its own", "1"),
        ("y[y < 0] <- 0; list(c(-max(y[1], 0), 0))", "clipping a state at 0 is left out", "-S"),
    ],
)
def test_what_a_scripts_author_should_know_is_said(body, said, rate, tmp_path):
    with pytest.warns(DeriveWarning, match=said):
        model = imported(
            tmp_path, "s.R", f"ode(c(S = 1, I = 2), 0:1, function(t, y, p) {{{body}}}, 0)", False
        )
    assert str(model.equations["S"]) == rate


def test_several_models_are_listed_and_one_is_chosen(tmp_path):
    text = "def one(y, t, k): return -k*y\ndef two(y, t): return -y**2\n"
    text += "odeint(one, [1], [0, 1], (2,))\nodeint(one, [1], [0, 1], (3,))\nodeint(two, [1], [0, 1])"
    with pytest.raises(DeriveError, match=r"(?s)holds 2 models.*#1  one.*#2  two"):
        imported(tmp_path, "s.py", text)
    assert rates(imported(tmp_path, "s.py#two", text), 0, [3]) == [-9]
    with pytest.warns(DeriveWarning, match="called again at .*s.py:4"):
        assert rates(imported(tmp_path, "s.py#1", text, False), 0, [3]) == [-6]


@pytest.mark.parametrize(
    ("body", "line", "said"),
    [
        ("rain = np.interp(t, days, mm)\n    return [rain, 1]", 4, "interp"),
        ("d = [1, 2]\n    while d[0] < y[0]: d[0] += 1\n    return d", 5, "while"),
        ("d = np.zeros(2)\n    d.fill(y[0])\n    return d", 5, "fill"),
        ("d = np.ones(2)\n    np.multiply(d, y, out=d)\n    return d", 5, "multiply"),
        ("d = np.ones(2)\n    part = d[:]\n    part[0] = y[0]\n    return d", 6, "slice"),
        ("global k\n    k = k / 2\n    return -k * y", 5, "next call"),
        ("if y[0] > 1: b = 2\n    return b * y", 4, "only one branch"),
        ("return [1, np.random.normal()]", 4, "normal"),
        ("return [y[int(t)], 1]", 4, "rounding"),
        ("return [1, 2, 3]", 5, "3 rates for 2 states"),
    ],
)
def test_what_cannot_be_translated_is_named_by_line(body, line, said, tmp_path):
    with pytest.raises(DeriveError, match=rf"s.py:{line}: \[E152\].*{said}"):
        imported(
            tmp_path,
            "s.py",
            f"import numpy as np\nk = 1\ndef f(y, t):\n    {body}\nodeint(f, [1, 2], [0, 1])",
        )


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("s.R", "ode(c(x = 1), 0:9, function(t, y, p) list(-y), 0, events = list(data = d))", "events"),
        ("s.R", "dede(c(x = 1), 0:9, function(t, y, p) list(-lagvalue(t - 1)), 0)", "delays"),
        ("s.R", "f <- function(t, y, p) { a <- 1 2\n list(a) }\node(1, 0:9, f, 0)", "cannot be parsed"),
        ("s.m", "ode15s(@(t, y) -y, [0 1], 1, odeset('Mass', 2))", "mass"),
        (
            "s.py",
            "p = {'k': 2}\ndef f(y, t):\n p['k'] /= 2\n return p['k']*y\nodeint(f, [1], [0, 1])",
            "next call",
        ),
        ("s.py", "print(1)", "E151"),
        ("s.py", "x = " + "(" * 5000, "E104"),
        ("s.py", "x = " + "-" * 50_000 + "1", "E104"),
        ("s.R", "x <- " + "-" * 50_000 + "1", "E104"),
        ("s.m", "x = 1;" * 200_000, "E104"),
        ("s.py", "def f(y, t): return f(y, t)\nodeint(f, [1], [0, 1])", "nested too deeply"),
        ("s.py", "odeint(lambda y, t: y * 9**9**9, [1], [0, 1])", "too large"),
        ("s.py", "odeint(lambda y, t: sum([y] * 10**9), [1], [0, 1])", "more than"),
    ],
    ids=lambda x: x[:20],
)
def test_refusals(name, text, said, tmp_path):
    with pytest.raises(DeriveError, match=said):
        imported(tmp_path, name, text)


def test_the_extra_is_named_where_it_is_missing(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tree_sitter_language_pack", None)
    with pytest.raises(DeriveError, match="extra scripts"):
        imported(tmp_path, "s.R", R)


SCRIPTS = [("s.R", R), *(("s.m", x) for x in MATLAB.values()), *(("s.py", HEAD + x) for x in PYTHON.values())]


@settings(max_examples=150)
@given(st.sampled_from(SCRIPTS), st.randoms(use_true_random=False))
def test_a_damaged_script_gives_a_model_or_a_coded_error(tmp_path_factory, script, rng):
    name, text = script
    words = re.findall(r"\w+|\s+|.", text)
    for _ in range(rng.randint(1, 3)):
        words[rng.randrange(len(words))] = rng.choice(["", *words])
    try:
        assert imported(tmp_path_factory.getbasetemp(), name, "".join(words)).states
    except DeriveError as error:
        assert error.code.startswith("E1") and error.remedy
