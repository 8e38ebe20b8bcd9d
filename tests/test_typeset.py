"""Systems as PDFs, Word, equation editors and scripts give them, and text that has two readings."""

import itertools
import logging
import shutil
import subprocess
import warnings

import pytest
import sympy as sp

from derive import DeriveError, DeriveWarning, Model

VALUES = {"Lambda": 5, "beta_1": 0.4, "gamma": 0.1, "mu_h": 0.01}
PLAIN = """
dS/dt = Lambda - beta_1*S*I_h/N - mu_h*S
dI_h/dt = beta_1*S*I_h/N - (gamma + mu_h)*I_h
N = S + I_h
"""
ALIGNED = r"""
\frac{dS}{dt} &= \Lambda - \frac{\beta_1 S I_h}{N} - \mu_h S, \\
\frac{dI_h}{dt} &= \frac{\beta_1 S I_h}{N} - (\gamma + \mu_h) I_h
"""


def read(equations, values=VALUES, **fields):
    return Model("m", equations, parameters=values, **fields)


def rates(model):
    return [sp.expand(rate.subs(model.definitions)) for rate in model.equations.values()]


def assert_same(text, plain=PLAIN, values=VALUES):
    found, expected = read(text, values), read(plain, values)
    names = dict(zip(found.states, expected.states, strict=True))
    assert [rate.subs(names) for rate in rates(found)] == rates(expected)


@pytest.mark.parametrize(
    "text",
    [
        "dS/dt = Λ − β1SIh/N − μhS (3a)\n\ndIh/dt = β1SIh/N − (γ + μh)Ih (3b)\nwhere N(t) = S(t) + Ih(t) is the total.",
        "⎧ (1.1) Ṡ = Λ − β 1 S I h /N − μ h S,\n⎩ (1.2) İh = β 1 S I h /N − (γ + μ h )I h ,\nwith N = S + I h .",
        "S˙ = Λ − β₁SIₕ/N − μₕS, I˙ₕ = β₁SIₕ/N − (γ + μₕ)Iₕ and N = S + Iₕ",
        "dS dt = Λ − β1SIh/N − μhS dIh dt = β1SIh/N − (γ + μh)Ih, N = S + Ih",
        "𝑑𝑆\n= Λ − 𝛽1 𝑆𝐼ℎ /𝑁 − 𝜇 ℎ 𝑆,\n𝑑𝑡\n𝑑𝐼ℎ\n= 𝛽1 𝑆𝐼ℎ /𝑁\n− (𝛾 + 𝜇 ℎ ) 𝐼ℎ ,\n𝑑𝑡\n\n(4)\n𝑁 = 𝑆 + 𝐼ℎ",
        "dS\nβ1SIh\n= Λ −\n− μhS,\ndt\nN\nβ1SIh\ndIh\n=\n− (γ + μh)Ih\ndt\nN\nN = S + Ih",
        """
        dS         β1 SIh
           = Λ −          − μh S,        (7)
        dt            N
        dIh    β1 SIh
            =          − (γ + μh )Ih
         dt       N
        N = S + Ih""",
        "dS\ndt\n= Λ − β1\nIh\nN\nS − μhS,\ndIh\ndt\n=\nβ1\nN\nSIh\n− (γ + μh)Ih.\n(2)\nN = S + Ih",
        "{█((dS)/dt=Λ-(β_1 SI_h)/N-μ_h S@(dI_h)/dt=(β_1 〖SI〗_h)/N-(γ+μ_h ) I_h )┤\nN=S+I_h",
        "S^'=Λ-(β_1 S I_h)/N-μ_h S\nI_h^'=(β_1 S I_h)/N-(γ+μ_h)I_h\nN=S+I_h",
        "N <- S + Ih\ndS <- Lambda - beta1 * S * Ih / N -\n  mu_h * S\ndIh <- beta1 * S * Ih / N - (gamma + mu_h) * Ih",
        "dS_dt = Lambda - beta_1*S*J/N - mu_h*S\ndJ_dt = beta_1*S*J/N - (gamma + mu_h)*J\nN = S + J",
        "S = x(1); N = S + x(2); % all\nxdot(1) = Lambda - beta_1.*S.*x(2)./N ...\n - mu_h*S;\n"
        "xdot(2) = beta_1*x(1)*x(2)/N - (gamma + mu_h)*x(2);",
        "dy[0] = Lambda - beta_1*y[0]*y[1]/N - mu_h*y[0]\n"
        "dy[1] = beta_1*y[0]*y[1]/N - (gamma + mu_h)*y[1]\nN = y[0] + y[1]",
        r"""\def\dt#1{\frac{\mathrm{d}#1}{\mathrm{d}t}} \newcommand*\foi[1][1]{\beta_#1 \frac{I_h}{N}}
            \let\death\mu \dt{S} = \Lambda - \foi S - \death_h S (2.1)
            \\ \dt{I_h} = \foi[1] S - (\gamma + \mu_h) I_h (2.2)
            \\ \text{where } N = S + I_h""",
        r"""\left\{ {\begin{array}{*{20}{l}}
            {\frac{{dS\left( t \right)}}{{dt}} = \Lambda - \frac{{{\beta _1}S(t){I_h}(t)}}{N}
            - {\mu _h}S,} \\ {\frac{{d{I_h}}}{{dt}} = \frac{{{\beta _1}S{I_h}}}{N}
            - \left( {\gamma + {\mu _h}} \right){I}_{h}}
            \\ N = S + {I_h} \end{array}} \right.""",
        r"""{dS \over dt} = \Lambda - {\beta1 S I^h \over N} - \mu_{\rm h} S, \qquad t > 0 \\
            \dv{I^h}{t} = \upbeta_1 S I^{h}/N - (\gamma + \mu_{\text{h}}) I^h, \quad N := S + I^h \\ S(0) \geq 0""",
        r"""{S}^{\prime}(t) &= \Lambda - \beta_1 S I_h/N - \mu_h S
            & \dot{I_h} &= \beta_1 S I_h/N - (\gamma + \mu_h) I_h \\
            N &= S + I_h && \text{(everyone)}""",
    ],
    ids=itertools.count(),
)
def test_every_way_of_pasting_gives_one_model(text):
    assert_same(text)


def test_a_viewers_fractions_are_read_from_the_two_mentions_of_each_flow():
    with pytest.warns(DeriveWarning, match=r"\(βSI\)/\(1 \+ aI\)"):
        assert_same(
            "dS\ndt = 1 − βSI\n1 + aI − aS,\ndI\ndt = βSI\n1 + aI − 2I",
            "S' = 1 - beta*S*I/(1 + a*I) - a*S; I' = beta*S*I/(1 + a*I) - 2*I",
            {"beta": 1, "a": 2},
        )
    with pytest.raises(DeriveError, match=r"fraction as \(a\)/\(b\)"):
        read("dS\ndt = 1 − βSI\n1 + aI − aS,\ndI\ndt = −2I", {"beta": 1, "a": 2})


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex and pdftotext"
)
@pytest.mark.parametrize("mode", [[], ["-layout"], ["-raw"]], ids=str)
def test_what_pdftotext_makes_of_a_real_page(mode, tmp_path):
    page = r"\documentclass{article}\usepackage{amsmath}\pagestyle{empty}\begin{document}\begin{align}%s\end{align}"
    (tmp_path / "p.tex").write_text(page % ALIGNED.strip() + r"where $N = S + I_h$.\end{document}")
    for command in (["pdflatex", "p.tex"], ["pdftotext", *mode, "p.pdf"]):
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, stdin=subprocess.DEVNULL)
    with warnings.catch_warnings(action="ignore"):
        assert_same((tmp_path / "p.txt").read_text("utf-8"))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r"\tilde{\beta}_h \hat x", None),
        (r"\widetilde{\beta_h} x + \bar k\, k' x", "beta_tilde_h*x + k_bar*k_prime*x"),
        ("β̃hx + k̄k′x", "beta_tilde_h*x + k_bar*k_prime*x"),
        ("kxe⁻ᵏˣ + ke^(−kt)", "k*x*exp(-k*x) + k*exp(-k*t)"),
        (r"kx\mathrm{e}^{-kx} + exp(-kt)", "k*x*exp(-k*x) + exp(-k*t)"),
        ("kcos(2πt) + sin(kt)", "k*cos(2*pi*t) + sin(k*t)"),
        (r"\cos(2\pi t)\lfloor x \rfloor \operatorname{arsinh}(x)", "cos(2*pi*t)*floor(x)*asinh(x)"),
        (r"k2 x + k_2^2 + x^k", "k_2*x + k_2^2 + x^k"),
        ("kxx", "k_x*x"),
    ],
)
def test_names_are_matched_to_those_declared(written, meant):
    values = dict.fromkeys(["beta_tilde_h", "k", "k_bar", "k_prime", "k_2"] + ["k_x"] * (written == "kxx"), 1)
    if meant is None:
        assert sp.Symbol("x_hat") in read(f"x' = {written}", values).parameters
    else:
        assert_same(f"x' = {written}", f"x' = {meant}", values)


def test_two_spellings_in_one_model_are_two_names():
    assert len(read("x' = k1*y - k_1*x; y' = 1", {"k1": 2}).parameters) == 2
    assert len(read("x' = k_1*x", {"k1": 2}).parameters) == 1


def test_products_are_parted_with_no_names_declared():
    model = Model("m", "dSh/dt = Λ − βhSh(t)Iv − μSh\ndIv/dt = αβh(1 − Iv)Sh − gIv")
    assert {x.name for x in model.parameters} == {"Λ", "βh", "μ", "α", "g"}
    assert {x.name for x in Model("m", "ds/dt = births - s\ndi/dt = risk").parameters} == {"births", "risk"}


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        (
            "dT/dt = s − kVT\ndT*/dt = kVT − δT*\nV′ = δT* − V",
            "T' = s - k*V*T; U' = k*V*T - δ*U; V' = δ*U - V",
        ),
        ("S′ = −βI IS … (1)\nI′ = pβI IS − γII [2]", "S' = -βI*I*S; I' = p*βI*I*S - γI*I"),
        (r"x' = \underbrace{a x}_\text{in} - \underbrace{x}_{out} \quad \dots (4)", "x' = a*x - x"),
        (
            r"x' = f(x) \\ f(x) = \left\{ \begin{array}{ll} x, & \mbox{if } 0 \le x \le a, \\ a, & x > a."
            r"\end{array} \right.",
            "x' = Piecewise((x, x <= a), (a, True))",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:f.x. is read as the definition")
def test_with_no_names_declared(text, plain):
    assert_same(text, plain, {})


@pytest.mark.parametrize(
    ("text", "said"),
    [("I′ = 1 − (γI + μ)I", "γ\\*I or γ_I"), ("S′ = −βSe−mS", "exp"), ("S′ = aS∗ − S", "S_star")],
)
def test_doubts_with_no_names_declared(text, said):
    with pytest.raises(DeriveError, match=said):
        read(text, {})


def test_values_and_starts_among_the_equations():
    assert Model("m", "x' = -a*b*c*x; a = b = 2; 1/c = 4 = d").values["c"] == sp.Rational(1, 4)
    model = Model("m", "x' = -k*x, x(0) = 3, where k = 1/7 and y' = x; y(0) = y_0 > 0")
    assert dict(model.values) == {sp.Symbol("k"): sp.Rational(1, 7)} and list(model.initial.values()) == [
        3,
        0,
    ]
    with pytest.raises(DeriveError, match="both among the equations and under parameters"):
        read("x' = -k*x\nk = 2", {"k": 3})


@pytest.mark.parametrize(
    ("written", "meant", "said"),
    [
        ("f(x) x", "f*x", "read as the definition f"),
        (r"\frac{f(x, k)}{2}", "f/2", "read as the definition f"),
        ("k(t) x", "k*x", "constant k"),
        ("2.5×10−3 x", "x/400", "lost a superscript"),
        ("(1 - pi)*x", "(1 - pi)*x", "3.14159"),
    ],
)
def test_a_doubt_that_the_names_settle_is_said(written, meant, said):
    with pytest.warns(DeriveWarning, match=said):
        model = read(f"x' = {written}", {"k": 1}, definitions={"f": "k/(1 + x)"})
    assert model.equations["x"] == sp.sympify(meant)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x' = k(x)", r"function of x, or a product(?s:.*)k\*x"),
        (r"x' = \mu(k) x", "function of k, or a product"),
        ("x' = f(mu)", "function of mu, or a product"),
        ("x' = f(x) + f(k)", "one definition"),
        (r"x' = \mu x (3)", "equation's number"),
        ("x' = 2×103 x", "lost its superscript"),
        ("x' = x e^(-k x)", "power of the declared e"),
        (r"x' = \mu e^{-k x}", "power of the declared e"),
        ("x' = k x = 0", "more than one ="),
        ("x'' = -x", "first derivative"),
        (r"\frac{d^\alpha x}{dt^\alpha} = -x", "first derivative"),
        ("x' = 1; y' = x'", "right-hand side"),
        (r"\dot x_i = -x_i, \quad i = 1, 2", "family"),
        ("x' = -k*X", "may be the state x"),
        (r"\newcommand{\a}{\a\a} x' = \a", "without end"),
        ("x' = " + "x + " * 200_000, "longer than"),
    ],
    ids=lambda x: x[:20],
)
def test_a_doubt_that_they_do_not_settle_is_refused(text, said):
    with pytest.raises(DeriveError, match=said):
        read(text, {"k": 1, "mu": 1, "e": 1}, definitions={"f": "k/(1 + x)"})


@pytest.mark.parametrize(
    "value", ["0.1–0.3", "1/7 – 1/14", "01/07/2024", "2024-01-07", "10−3", "4.8*10-3", "1/70 × 365"]
)
def test_a_range_or_a_date_is_no_value(value):
    with pytest.raises(DeriveError, match="may be a"):
        read("x' = k", {"k": value})


def test_only_what_is_not_plain_is_echoed(caplog):
    with caplog.at_level(logging.INFO, "derive"):
        read("x' = -k*x  # plain\ny' = k x", {"k": "1/7"})
    assert caplog.messages == ["read as dy/dt = k*x"]
