"""Every row of the table of functions, through every reader, printer, evaluator and target, against `math`."""

import ctypes
import math
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp

import derive
from derive.algebra.calculus import derivative
from derive.algebra.evaluate import Evaluator
from derive.algebra.floating import Floating
from derive.algebra.functions import FUNCTIONS, LATEX_WORDS
from derive.algebra.latex import LatexPrinter
from derive.algebra.parameter_space import Space
from derive.algebra.printing import Printer
from derive.algebra.signs import sign
from derive.model.notation.parser import parse

pytestmark = pytest.mark.filterwarnings("ignore::derive.DeriveWarning")

x = sp.Symbol("x")
_NOT_IN_MATH = {
    "Abs": abs,
    "sign": lambda v: (v > 0) - (v < 0),
    "ceiling": math.ceil,
    "Heaviside": lambda v: 0.5 if v == 0 else float(v > 0),
    "Mod": lambda v: v % 0.75,
    "Min": lambda v: min(v, 0.5, -v / 2),
    "Max": lambda v: max(v, 0.5, -v / 2),
}
_FURTHER_ARGUMENTS = {"Mod": ", 3/4", "Min": ", 1/2, -{0}/2", "Max": ", 1/2, -{0}/2"}


def reference(name):
    return _NOT_IN_MATH.get(name) or getattr(math, name)


def call(name, argument="x"):
    return f"{name}({argument}{_FURTHER_ARGUMENTS.get(name, '').format(argument)})"


def points(name):
    """Those of a few values at which the function is real, with its value there."""
    for value in (-2.3, -0.6, 0.0, 0.35, 1.7):
        try:
            yield value, reference(name)(value)
        except ValueError:
            continue


# One state for each function and point, whose rate is the function of a parameter.
CASES = [(name, at, value) for name in FUNCTIONS for at, value in points(name)]
EXPECTED = pytest.approx([value for *_, value in CASES], rel=1e-12, abs=1e-14)
ARGUMENTS = {at: f"p{k}" for k, at in enumerate(sorted({at for _, at, _ in CASES}))}


@pytest.fixture(scope="module")
def model():
    equations = "\n".join(f"y{k}' = {call(name, ARGUMENTS[at])}" for k, (name, at, _) in enumerate(CASES))
    parameters = {p: derive.Parameter(at, domain="real") for at, p in ARGUMENTS.items()}
    return derive.Model("every", equations, parameters=parameters)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_slopes_and_printed_forms(name):
    expr, f = parse(call(name), sp.Symbol), reference(name)
    assert parse(Printer()(expr), sp.Symbol) == expr
    for at, value in points(name):
        here = Evaluator({x: at})
        assert here.real(expr) == pytest.approx(value, rel=1e-14)
        assert Floating.vector([expr], [x], here)(at)[0] == pytest.approx(value, rel=1e-14)
        if at != 0:  # where the steps and kinks are
            slope = (f(at + 1e-6) - f(at - 1e-6)) / 2e-6
            assert here.real(derivative(expr, x)) == pytest.approx(slope, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("row", FUNCTIONS.values(), ids=FUNCTIONS)
def test_what_a_row_states_of_its_function_is_true(row):
    expr, f = parse(call(row.name), sp.Symbol), reference(row.name)
    for at, value in points(row.name):
        here = Evaluator({x: at})
        if row.sign_of:
            assert np.sign(here.real(row.sign_of(*expr.args))) == np.sign(value)
        if row.bounds:
            assert row.bounds[0] <= value <= row.bounds[1]
        if row.written_out:
            assert here.real(row.written_out(*expr.args)) == pytest.approx(value)
        if row.period:
            period = float(row.period(*expr.args))
            assert f(at + period) - f(at) == pytest.approx(period * row.step, abs=1e-12)


def test_signs_follow_from_the_table():
    space = Space({}, {})
    found = {
        text: getattr(sign(parse(text, sp.Symbol), space), "name", None)
        for text in ("asinh(-x)", "acosh(1 + x)", "1 + sin(x)", "Abs(x - 1)", "Heaviside(x - 1, -1)")
    }
    assert list(found.values()) == ["NEGATIVE", "NONNEGATIVE", "NONNEGATIVE", "NONNEGATIVE", None]


@pytest.mark.parametrize("name", sorted(set(LATEX_WORDS.values())))
def test_latex_is_read_back(name):
    expr = parse(call(name), sp.Symbol)
    read = derive.Model("m", rf"\frac{{dx}}{{dt}} = {LatexPrinter()(expr)}")
    assert [*read.equations.values()] == [expr]


def test_numpy(model, kernel_of):
    k = kernel_of(model)
    assert k.rhs(0.0, k.initial(), k.parameters()) == EXPECTED


def test_llvm_for_one_run_and_in_lanes(model):
    assert derive.simulate(model, [0, 1], compiled=True).y[-1] == EXPECTED
    assert derive.ensemble(model, {"y0": [0, 0]}, [0, 1]).y[1, -1] == EXPECTED


def test_sbml_written_and_read(model, tmp_path):
    libsbml = pytest.importorskip("libsbml")
    path = derive.export(model, tmp_path / "every.xml")
    assert libsbml.readSBMLFromFile(str(path)).getNumErrors() == 0
    read = derive.load(path)
    here = Evaluator(dict(read.values))
    assert [here.real(read.equations[f"y{k}"]) for k in range(len(CASES))] == EXPECTED


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler, cc, is installed")
def test_c(model, tmp_path):
    source = derive.generate(model, tmp_path, target="c")
    subprocess.run(["cc", "-std=c99", "-shared", "-fPIC", source, "-o", tmp_path / "k.so", "-lm"], check=True)
    y, p, out = np.zeros(len(CASES)), np.array(list(ARGUMENTS)), np.zeros(len(CASES))
    ctypes.CDLL(str(tmp_path / "k.so")).every_rhs(ctypes.c_double(0), y.ctypes, p.ctypes, out.ctypes)
    assert out == EXPECTED


@pytest.mark.skipif(not shutil.which("octave"), reason="octave is not installed")
def test_octave(model, tmp_path):
    derive.generate(model, tmp_path, target="octave")
    program = "k = every(); p = k.parameters(); fprintf('%.17g ', k.rhs(0, k.initial(p), p));"
    done = subprocess.run(
        ["octave", "--no-gui", "--norc", "--eval", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert np.array(done.stdout.split(), float) == EXPECTED, done.stderr


def test_asinh_of_a_large_negative_number_does_not_cancel(tmp_path):
    pytest.importorskip("libsbml")
    model = derive.Model("m", "y' = asinh(-c)", parameters={"c": 1e12})
    read = derive.load(derive.export(model, tmp_path / "m.xml"))
    assert derive.simulate(read, [0, 1]).y[-1, 0] == pytest.approx(-math.log(2e12))
