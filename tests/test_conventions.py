"""A paper is judged in its own terms. Each formula here was derived by hand, or is checked with numpy."""

import json
import random
import tomllib
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from random_models import assemble, ignore_giving_up
from scipy.optimize import brentq
from zoo import build

import derive

DENGUE = build(
    "h'=p*v*(1-h)-g*h; e'=q*h*(1-e-v)-(n+d)*e; v'=n*e-d*v", "p=0.4 q=0.3 g=0.15 n=0.1 d=0.08", "h=0.01"
)
MACDONALD = "p*q*n/(g*d*(n + d))"  # 5.5556
TYPHOID = build(
    "S'=L-(b*I+c*B)*S-m*S; I'=(b*I+c*B)*S-(g+m)*I; B'=x*I-d*B",
    "L=1 m=0.1 b=0.02 c=0.03 g=0.3 x=0.5 d=0.25",
    "S=9 I=1",
    infected=["I", "B"],
)
SHED = {"a": "b*L/(m*(g + m))", "k": "c*L*x/(m*d*(g + m))"}  # 0.5 and 1.5
SIRS = build("S'=L-b*S*I-m*S+w*R; I'=b*S*I-(g+m)*I; R'=g*I-(w+m)*R", "L=2 b=0.1 m=0.1 g=0.3 w=0.2", "S=9 I=1")
TREATED = build("I'=b*I*(1-I)-g*I-r*I/(1+k*I)", "b=0.7 g=0.1 r=0.4 k=3", "I=0.1")


def formula(of, text, **more):
    return {"of": of, "is": text, **more}


def number(of, text, **more):
    return {"of": of, "value": text, **more}


def verdicts(model, *claims, **shared):
    return [x.verdict for x in derive.verify(model, [{**shared, **claim} for claim in claims])]


def test_everything_follows_the_papers_square():
    audit = derive.verify(
        DENGUE,
        [
            number("sensitivity.p", "1.000"),
            formula("r0", MACDONALD),
            formula("sensitivity.n", "d/(n + d)"),
            formula("endemic.h", "(R0 - 1)/(R0 + q/d)"),
            formula("critical.p", "p/R0"),
            number("sensitivity.q", "0.500"),
            number("r0", "2.357"),
        ],
    )
    assert [x.verdict for x in audit] == ["holds", "equivalent", "holds", "holds", "holds", "fails", "fails"]
    assert all("square" in x.convention for x in audit)
    assert "not the paper's own R0" in audit.claims[5].consequences[-1]


def test_a_paper_that_states_the_spectral_radius_is_held_to_it():
    index = number("sensitivity.p", "1.000")
    assert verdicts(DENGUE, formula("r0", f"sqrt({MACDONALD})"), index) == ["holds", "fails"]
    assert verdicts(DENGUE, index, number("sensitivity.p", "0.500")) == ["equivalent", "holds"]


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        ("a + k", "holds"),
        ("a/2 + sqrt(a^2/4 + k)", "equivalent"),  # shedding in F
        ("k/(1 - a)", "equivalent"),  # the target number for the water
        ("sqrt(a + k)", "fails"),
        ("(a + k)^2", "fails"),
        ("a + sqrt(k)", "fails"),
    ],
)
def test_other_splits(text, verdict):
    assert verdicts(TYPHOID, formula("r0", text), let=SHED) == [verdict]


def test_a_split_carries_over_to_other_values_and_to_its_matrices():
    claims = [
        formula("F", [["b*L/m", "c*L/m"], ["x", 0]]),
        formula("V", [["g + m", 0], [0, "d"]]),
        formula("V_inverse.B.I", "0"),
        formula("new_infections.B", "x*I"),
        number("r0", "2.000", set={"x": 1}),  # 1/4 + sqrt(1/16 + 3)
        number("r0", "3.500", set={"x": 1}),
    ]
    assert verdicts(TYPHOID, *claims) == ["equivalent"] * 2 + ["holds"] * 2 + ["equivalent", "fails"]


def test_a_matrix_that_only_lacks_a_term_is_a_slip():
    lacking, moved = formula("V", [["g + m", 0], [0, "d"]]), formula("F", [["b*L/m", "c*L/m"], ["x", 0]])
    assert verdicts(TYPHOID, lacking) == ["fails"]
    assert verdicts(TYPHOID, moved) == ["equivalent"]
    assert verdicts(TYPHOID, moved, formula("V", [["g + m", 0], ["-x", "d"]])) == ["fails", "holds"]


@ignore_giving_up
@pytest.mark.parametrize("seed", [1, 3, 6])
def test_the_value_of_a_random_split_is_recognised(seed):
    built = assemble(seed, most_groups=2, most_stages=3)
    links = [(i, j) for i, j in np.argwhere(built.V < 0)]
    moved = np.zeros_like(built.V)
    for i, j in random.Random(seed).sample(links, min(1, len(links))):
        moved[i, j] = -built.V[i, j]
    radius = abs(np.linalg.eigvals((built.F + moved) @ np.linalg.inv(built.V + moved))).max()
    assert derive.verify(built.model, [number("r0", f"{radius:.9g}")])
    assert verdicts(built.model, number("r0", f"{radius * 1.0003:.9g}")) == ["fails"]


def _steered(**more):
    control = derive.Control(horizon=2, minimise="x^2 + u^2", terminal="3*x", bounds={"u": (-1, 2)}, **more)
    return build("x'=u-a*x", "a=0.5 r=0.1", "x=1", control=control, states={"x": {"domain": "real"}})


MAXIMUM = [
    formula("hamiltonian", "-x^2 - u^2 + lambda_x*(u - a*x)"),
    formula("adjoint.x", "2*x + a*lambda_x"),
    formula("transversality.x", "-3"),
    formula("gradient.u", "lambda_x - 2*u"),
    formula("law.u", "Min(2, Max(-1, lambda_x/2))"),
]


def test_pontryagin_in_either_sign_but_not_in_both():
    ours = formula("control.u", "-lambda_x/2")
    assert verdicts(_steered(), *MAXIMUM, ours) == ["equivalent", *["holds"] * 4, "fails"]
    assert verdicts(_steered(), *MAXIMUM[1:], ours) == [*["equivalent"] * 4, "fails"]
    assert (
        verdicts(_steered(), formula("hamiltonian", "x^2 + u^2 + lambda_x*(u - a*x)"), MAXIMUM[1])[1]
        == "fails"
    )


def test_the_current_value_form():
    claims = [
        formula("hamiltonian", "x^2 + u^2 + lambda_x*(u - a*x)"),
        formula("adjoint.x", "(r + a)*lambda_x - 2*x"),
        formula("transversality.x", "3"),
        formula("control.u", "-lambda_x/2"),
    ]
    assert verdicts(_steered(discount="r"), *claims) == ["equivalent", *["holds"] * 3]


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        (formula("characteristic", "(x + m)*(x + w + m)*(x + (g + m)*(1 - R0))"), "holds"),
        (formula("characteristic", "-(lambda + m)*(lambda + w + m)*(lambda + (g + m)*(1 - R0))"), "holds"),
        (formula("characteristic", "(x + m)*(x + w + m)*(x + (g + m)*(R0 - 1))"), "fails"),
        (formula("characteristic.endemic", ["w + m + b*I", "b*I*(w + m + g)"]), "holds"),
        (formula("characteristic.endemic", ["1/b", "(w + m)/b + I", "I*(w + m + g)"]), "holds"),
        (formula("characteristic.endemic", ["w + m + b*I", "b*I*(w + g)"]), "fails"),
        (formula("characteristic.endemic.2", "b*I*(w + m + g)"), "holds"),
        (formula("characteristic.endemic.2", "b*I*(w + m)"), "fails"),
    ],
)
def test_polynomials_at_any_scale_and_their_factors(claim, verdict):
    assert verdicts(SIRS, claim) == [verdict]


QUADRATIC = "b*k*I^2 + (b + g*k - b*k)*I + g + r - b"


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        (formula("endemic_polynomial.I", QUADRATIC), "holds"),
        (formula("endemic_polynomial.I", f"-I*({QUADRATIC})/k"), "holds"),
        (formula("endemic_polynomial.I", ["b*k", "b + g*k - b*k", "(g + r)*(1 - R0)"]), "holds"),
        (
            formula("endemic_polynomial.z", "k*z^2 + (b + g*k - b*k)*z + b*(g + r - b)", let={"z": "b*I"}),
            "holds",
        ),
        (formula("endemic.r/(1 + k*I)", "b*(1 - I) - g"), "holds"),
        (formula("endemic.r/(1 + k*I)", "b*(1 - I)"), "fails"),
    ],
)
def test_what_holds_at_the_roots_is_proved(claim, verdict):
    (found,) = derive.verify(TREATED, [claim])
    assert (found.verdict, found.proved) == (verdict, verdict == "holds")


def test_a_wrong_coefficient_is_named_and_zero_is_no_polynomial():
    wrong, empty = derive.verify(
        TREATED,
        [
            formula("endemic_polynomial.I", QUADRATIC.replace("+ g*k", "- g*k")),
            formula("endemic_polynomial.I", "I - I"),
        ],
    )
    assert wrong.verdict == "fails" and len(wrong.differences) == 1 and "of I should" in wrong.differences[0]
    assert empty.error.code == "E142"


def test_the_index_of_an_endemic_state():
    def level(r):
        return brentq(lambda x: 0.7 * (1 - x) - 0.1 - r / (1 + 3 * x), 0.1, 1, xtol=1e-15)

    index = (level(0.4 * 1.00001) - level(0.4 * 0.99999)) / (2e-5 * level(0.4))
    claims = [number("sensitivity.endemic.I.r", f"{x:.5f}") for x in (index, -index)]
    assert verdicts(TREATED, *claims) == ["holds", "fails"]
    closed = [formula("sensitivity.endemic.S.g", x) for x in ("g/(g + m)", "1")]
    assert verdicts(SIRS, *closed) == ["holds", "fails"]


def test_bifurcation_coefficients_up_to_scale():
    claims = [
        formula("bifurcation.a", "5*(r*k - b)/k"),
        formula("bifurcation.a", "r*k - g - r", against="b"),
        formula("bifurcation.b", "-1", against="g"),
        formula("bifurcation.a", "r*k - g"),
        formula("bifurcation.b", "1", against="g"),
    ]
    assert [x == "fails" for x in verdicts(TREATED, *claims)] == [False, False, False, True, True]


def test_printed_null_vectors_fix_the_scale():
    w = formula("bifurcation.w", ["-(w + m + g)", "w + m", "g"])
    v = formula("bifurcation.v", ["0", "1", "0"])
    right = "-2*b*(w + m)*(w + m + g)"
    claims = [w, v, formula("bifurcation.a", right), formula("bifurcation.a", f"{right}/2")]
    assert verdicts(SIRS, *claims) == ["holds", "holds", "holds", "fails"]


@pytest.mark.parametrize(
    ("values", "printed", "verdict"),
    [
        ({"b": 0.0431, "g": 0.217}, "2.722", "holds"),  # 2.7192 as they stand; b = 0.04314 gives it
        ({"b": 0.0431, "g": 0.217}, "2.74", "fails"),
        ({"b": 0.0431, "g": 0.217}, "2.722001", "fails"),
        ({"b": 0.05, "g": "1/7"}, "4.115", "holds"),  # 4.1176, but for g = 0.143
        ({"b": 0.05, "g": 0.14}, "4.118", "holds"),  # 4.1667, but for g = 1/7
        ({"b": 0.05, "g": 0.14}, "4.14", "fails"),
        ({"b": 0.05, "g": 0.3}, "2.51", "fails"),
    ],
)
def test_a_number_may_follow_from_rounded_inputs(values, printed, verdict):
    assert verdicts(SIRS, number("r0", printed, set=values)) == [verdict]


def test_a_number_may_follow_from_a_rounded_r0():
    claims = [number("r0", "5.6"), number("formula.1 - 1/R0", "82.14%"), number("formula.1 - 1/R0", "82.3%")]
    assert verdicts(DENGUE, *claims) == ["equivalent", "holds", "fails"]


def test_slips_that_repeat_an_earlier_one_are_counted_once():
    claims = {
        "V": formula("V", [["g"]]),
        "R0": formula("r0", "b*L/(m*g)"),
        "value": number("r0", "6.667"),
        "index": formula("sensitivity.g", "-1"),
        "critical": formula("critical.b", "m*g/L"),
        "own": formula("sensitivity.b", "1/2"),
        "J": formula("dfe_jacobian.R.R", "-w"),
        "roots": formula("eigenvalues", ["-m", "-w", "b*L/m - g - m"]),
    }
    audit = derive.verify(SIRS, [{"label": label, **claim} for label, claim in claims.items()])
    assert [x.follows for x in audit] == ["", "V", "V", "V", "V", "", "", "J"]
    assert (audit.counts["fails"], audit.causes) == (8, 3)


def test_every_special_case_that_is_offered_is_true():
    model = build(
        "S'=m-(a*I+b*J+m)*S; I'=a*S*I-(g+m)*I; J'=b*S*J-(h+m)*J", "m=0.02 a=0.9 b=0.1 g=0.1 h=0.3", "S=1"
    )
    (found,) = derive.verify(model, [formula("r0", "Max(a/g, b/(h + m))")])
    a, b, g, h, m = symbols = sp.symbols("a b g h m")
    gap = sp.Max(a / g, b / (h + m)) - sp.Max(a / (g + m), b / (h + m))
    assert "m = 0" in found.special_cases
    for case in found.special_cases:
        there = gap.subs(*map(sp.sympify, case.split(" = ")))
        for point in 10 ** np.random.default_rng(0).uniform(-3, 1, (8, 5)):
            assert there.subs(dict(zip(symbols, point, strict=True))) == 0


def test_assumptions_must_be_met_somewhere_and_are_said_first_if_not_here():
    claim = formula("dfe.S", "L/m")
    never, elsewhere = derive.verify(
        SIRS, [claim | {"assume": ["R0 > 2", "R0 < 1"]}, claim | {"assume": "R0 < 1"}]
    )
    assert never.verdict == "undecided" and elsewhere.verdict == "holds"
    assert elsewhere.evidence.startswith("the model's values break the assumption R0 < 1")


def test_a_formula_at_these_values():
    claim = formula("rate.I", "0.1*S*I - 0.4*I")
    assert verdicts(SIRS, claim, claim | {"assume": "at these values"}) == ["fails", "holds"]


def test_a_critical_value_that_the_models_values_put_out_of_range():
    claims = [formula("critical.b", f"m*(g + m)/L {sign} c*x/d") for sign in "-+"]
    assert verdicts(TYPHOID, *claims) == ["holds", "fails"]


def test_the_negative_root_is_no_critical_value():
    model = build("h'=a*v*(1-h)-g*h; v'=a*h*(1-v)-d*v", "a=0.4 g=0.15 d=0.08", "h=0.01")
    assert verdicts(model, *(formula("critical.a", f"{x}sqrt(g*d)") for x in "+-")) == ["holds", "fails"]


def test_a_new_claims_file_can_be_filled_in(cli):
    Path("models").mkdir()
    derive.export(SIRS, "models/sirs.toml")
    assert cli("new", "--claims", "models/sirs.toml").status == 0
    path = Path("sirs_claims.toml")
    assert cli("verify", path).status == 0 and cli("new", "--claims", "models/sirs.toml").status == 2
    head, *blocks = path.read_text().split("# [[claim]]")
    blocks = ["[[claim]]" + block.replace("\n# ", "\n") for block in blocks]
    assert {"dfe", "F", "r0", "endemic.I"} <= {
        x.get("of") for x in tomllib.loads(head + "".join(blocks))["claim"]
    }
    path.write_text(
        head + next(x for x in blocks if '"r0"' in x).replace('is = ""', 'is = "b*L/(m*(g + m))"')
    )
    assert json.loads(cli("verify", path, "--json").out)["counts"]["holds"] == 2


def test_the_outbreak():
    model = build("S'=-b*S*I; I'=b*S*I-g*I; R'=g*I", "b=0.005 g=0.25", "S=99 I=1")
    true = {"growth_rate": "g*(R0 - 1)", "herd_immunity": "1 - 1/R0", "final_size": "1 - exp(-R0*z)"}
    false = {"growth_rate": "g*R0", "herd_immunity": "1/R0", "final_size": "1 - exp(-R0)"}
    assert derive.verify(model, true) and not any(derive.verify(model, false))
    assert derive.verify(model, [{"of": "final_size", "value": "79.7%"}])  # z = 1 - exp(-2 z)
    assert verdicts(model, formula("final_size", "1 - exp(-2*R0*z)"), set={"b": 0.001}) == ["fails"]


def test_herd_immunity_for_hosts_and_vectors():
    claims = [number("herd_immunity", x) for x in ("0.820", "0.576", "0.700")]
    assert verdicts(DENGUE, *claims) == ["holds", "equivalent", "fails"]
