"""The C and Octave kernels against the Python one."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
from random_models import mixed_groups
from zoo import build

import derive

AWKWARD = derive.Model(
    "end",
    """
    int' = NAN - pow*int*end/2 - int*(1/3) + Mod(t - 7, 3)*sign(1 - t)/100
    end' = pow*int*end/2 - Max(pi, exp, 1/4)*end^1.5 - Piecewise((β, (t > 1) & Ne(t, 5) | (t < -1)), (2, True))*end
    out' = Heaviside(t - 2) + Abs(1 - t) + ceiling(t) + Min(t, 1)*exp(-t) + 2^(-t)
    """,
    parameters={
        "NAN": 1,
        "pow": "2*exp",
        "pi": 0.2,
        "exp": 0.3,
        "β": {"value": 0.1, "description": "*/ it's \\"},
    },
    initial={"int": "NAN", "end": 1},
    infected="end",
    description='ends in a trigraph ??/\n"); exit(1); \\',
)
MODELS = {
    "control": lambda: derive.load("kenya_control"),
    "awkward": lambda: AWKWARD,
    "perron": lambda: mixed_groups(5)[0],
    "newton": lambda: build(
        "S'=r*S*exp(-S/K)+L-mu*S-beta*S*I; I'=beta*S*I-g*I",
        "r=1 K=9 L=1 mu=0.1 beta=0.1 g=1",
        "S=5 I=1",
        infected="I",
    ),
}
ARGUMENTS = {
    "initial": "p",
    "rhs": "typ",
    "jacobian": "typ",
    "dfe": "pt",
    "r0": "pt",
    "sensitivity": "pt",
    "adjoint": "tylp",
    "control_law": "tylp",
}
pytestmark = pytest.mark.filterwarnings("ignore::derive.DeriveWarning")


@pytest.fixture(params=MODELS)
def case(request, kernel_of):
    model = MODELS[request.param]()
    k, rng = kernel_of(model), np.random.default_rng(0)
    inputs = {
        "t": 2.5,
        "y": rng.uniform(1, 2, len(k.STATES)),
        "l": rng.normal(size=len(k.STATES)),
        "p": k.parameters() * 1.05,
    }
    expected = {}
    for name, letters in ARGUMENTS.items():
        if hasattr(k, name) and (request.param != "awkward" or letters != "pt"):
            expected[name] = getattr(k, name)(*(inputs[x] for x in letters))
    return model, k.parameters(), inputs, expected


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler, cc, is installed")
def test_c(case, tmp_path):
    model, defaults, inputs, expected = case
    source = derive.generate(model, tmp_path, target="c")
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wvla", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, source, "-o", tmp_path / "k.so", "-lm"], check=True)
    library = ctypes.CDLL(str(tmp_path / "k.so"))
    for name, value in {"parameters": defaults, **expected}.items():
        function, out = getattr(library, f"{source.stem}_{name}"), np.full(np.shape(value), np.nan)
        function.restype = ctypes.c_double
        arguments = [
            ctypes.c_double(inputs[x]) if x == "t" else inputs[x].ctypes for x in ARGUMENTS.get(name, "")
        ]
        returned = function(*arguments, *([out.ctypes] if out.ndim else []))
        assert (out if out.ndim else returned) == pytest.approx(value, rel=1e-9, abs=1e-12), name


@pytest.mark.skipif(not shutil.which("octave"), reason="octave is not installed")
def test_octave(case, tmp_path):
    model, defaults, inputs, expected = case
    stem = derive.generate(model, tmp_path, target="octave").stem
    lines = [
        "warning('error', 'Octave:language-extension');",
        f"k = {stem}();",
        "warning('off', 'Octave:language-extension');",
    ]
    lines += [f"{name} = {np.atleast_1d(value).tolist()}';" for name, value in inputs.items()]
    for name in ["parameters", *expected]:
        lines.append(f"fprintf('%.17g ', k.{name}({', '.join(ARGUMENTS.get(name, ''))})'); fprintf('\\n');")
    done = subprocess.run(
        ["octave", "--no-gui", "--norc", "--eval", " ".join(lines)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    for line, value in zip(done.stdout.splitlines(), [defaults, *expected.values()], strict=True):
        assert np.array(line.split(), float) == pytest.approx(np.ravel(value), rel=1e-9, abs=1e-12)
