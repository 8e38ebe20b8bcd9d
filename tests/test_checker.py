"""The gate: only the checker says proved, and it rejects what is altered, foreign or false."""

import ast
import json
import random
from pathlib import Path

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from zoo import build, formula

import derive
from derive.analysis.findings import Finding
from derive.analysis.proofs import Premises
from derive.analysis.proofs.drafts import described
from derive.analysis.proofs.sign_search import SignSearch
from derive.checker import Proof, Rejected, certify, digest, recheck
from derive.checker.facts import Facts
from derive.checker.formulas import read, write
from derive.checker.polynomials import NONNEGATIVE, NONZERO, POSITIVE, ZERO
from derive.inner import inner

SOURCE = Path(derive.__file__).parent
RELAPSE = "S'=L-b*S*I-m*S; I'=b*S*I+r*R-(g+m)*I; R'=g*I-(r+m)*R"


@pytest.fixture(scope="module")
def model():
    return build(RELAPSE, "L=2 b=0.01 m=0.02 g=0.3 r=0.05", infected="I R")


@pytest.fixture(scope="module")
def certificates(model):
    a = derive.analyse(model)
    findings = [
        a.global_stability.finding,
        a.global_stability.endemic,
        a.persistence,
        a.bifurcation().finding,
    ]
    findings += [a.dfe_stability.theorem, a.positivity["S"], a.conditions["A5"]]
    return {x.proofs[0].certificate["theorem"]: x.proofs[0].certificate for x in findings}


def draft_of(certificate, **changes):
    added = ("statement", "hypotheses", "signs", "model", "seal")
    return json.loads(json.dumps({key: x for key, x in certificate.items() if key not in added})) | changes


def test_the_checker_imports_nothing_else_of_ours_and_no_floating_point():
    allowed = {"__future__", "collections", "dataclasses", "functools", "hashlib", "itertools", "json", "re"}
    for path in SOURCE.glob("checker/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            names = [x.name for x in node.names] if isinstance(node, ast.Import) else []
            for name in [node.module] if isinstance(node, ast.ImportFrom) else names:
                assert name.startswith("derive.checker") or name.split(".")[0] in {
                    *allowed,
                    "typing",
                    "sympy",
                    "flint",
                }


def test_nothing_but_the_checker_can_say_proved():
    with pytest.raises(TypeError, match="checker"):
        Finding("all is well", "proved")
    with pytest.raises(TypeError, match="checker"):
        Finding("all is well", "proved", proofs=({},))
    with pytest.raises(TypeError, match="checker"):
        Proof({}, object())
    assert [x.parent.name for x in SOURCE.rglob("*.py") if "_KEY)" in x.read_text("utf-8")] == ["checker"]


def test_certificates_survive_a_trip_through_any_json(model, certificates):
    for certificate in certificates.values():
        about, copy = json.loads(json.dumps([described(model), certificate], sort_keys=True))
        assert recheck(about, copy).certificate == certificate
        assert certificate["hypotheses"]


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*path, key))
    else:
        yield path


def test_any_alteration_is_rejected(model, certificates):
    certificate = certificates["DFE attracts"]
    for *path, last in leaves(certificate):
        place = copy = json.loads(json.dumps(certificate))
        for key in path:
            place = place[key]
        place[last] = f"2*({place[last]}) + 1" if isinstance(place[last], str) else 7
        with pytest.raises(Rejected):
            recheck(described(model), copy)


def test_a_forger_who_mends_the_seal_is_stopped_by_the_mathematics(model, certificates):
    def forged(theorem, edit):
        draft = draft_of(certificates[theorem])
        edit(draft)
        with pytest.raises(Rejected) as refusal:
            certify(described(model), draft, SignSearch())
        return str(refusal.value)

    def step(draft, rule):
        return next(x for x in draft["steps"] if x["rule"] == rule)

    assert "R0 <= 1" in forged("DFE attracts", lambda x: x.update(when=">"))
    assert "R0 > 1" in forged("persists", lambda x: x.update(when="<="))
    assert "R0 < 1" in forged("DFE stable", lambda x: x.update(when="<="))
    assert "bounded" in forged("persists", lambda x: x.update(bounded=[]))
    assert "equilibrium" in forged("DFE stable", lambda x: x["dfe"].update(S="2*L/m"))
    assert "in the end" in forged("DFE attracts", lambda x: step(x, "bound").update(levels=["L/(2*m)"]))
    assert "sign" in forged("bifurcation", lambda x: x.update(direction="backward"))
    assert "example" in forged("DFE stable", lambda x: x.update(provided=["m - g", "g - m"]))
    assert "never rises" in forged("endemic attracts", lambda x: step(x, "lyapunov")["function"].pop())
    assert "geometric mean" in forged("endemic attracts", lambda x: step(x, "lyapunov")["means"][0].pop())
    assert "only compact" in forged("endemic attracts", lambda x: x.update(steps=[]))
    assert "no state is 0" in forged("endemic attracts", lambda x: x.update(spread=[]))


@pytest.mark.parametrize(
    ("equations", "theorem"),
    [
        (RELAPSE.replace("L-", "L*(2+sin(t))/2-"), "DFE attracts"),
        (RELAPSE.replace("+r*R", "+r*R+b*R*I").replace("g*I-(", "g*I-b*R*I-("), "DFE attracts"),
        (RELAPSE.replace("-m*S", "-m*S-Piecewise((S, S < 1), (0, True))"), "DFE attracts"),
        (RELAPSE.replace("b*S*I", "b*S*I*(1+I)"), "endemic attracts"),
        (RELAPSE.replace("L-", "L-I-"), "invariant"),
    ],
)
def test_a_proof_does_not_carry_over_to_a_model_of_which_it_is_not_true(certificates, equations, theorem):
    other = described(build(equations, infected="I R"))
    with pytest.raises(Rejected, match="belongs"):
        recheck(other, certificates[theorem])
    with pytest.raises(Rejected):
        certify(other, draft_of(certificates[theorem]), SignSearch())


@given(st.integers(0, 10**6))
def test_no_advice_makes_the_checker_accept_a_false_sign(seed):
    """The facts are made true at one point, so every sign that is shown must be that point's."""
    rng, names = random.Random(seed), sp.symbols("a b c d")
    point = {x: sp.Rational(rng.randint(k == 3 and -4 or k % 2, 4)) for k, x in enumerate(names)}

    def polynomial():
        return sp.Add(
            *(rng.choice([-2, -1, 1, 3]) * sp.Mul(*rng.sample(names, rng.randint(0, 2))) for _ in range(3))
        )

    def at_random(chart, target, wanted):
        return [
            (rng.randrange(chart.size), rng.sample(chart.ring.names, rng.randint(0, 2))) for _ in range(2)
        ]

    known = {names[0]: NONNEGATIVE, names[1]: POSITIVE, names[2]: NONNEGATIVE, names[3]: NONZERO | ZERO}
    for x in (polynomial() for _ in range(3)):
        gap = rng.randint(0, 1)
        if x.is_Add and (fact := x - x.subs(point) + gap).is_Add:
            known[fact] = POSITIVE if gap else rng.choice([ZERO, NONNEGATIVE])
    for adviser in (SignSearch(), *[at_random] * 6):
        target = polynomial() * rng.choice([1, polynomial()])
        try:
            signs = Facts(known, adviser).sign(target, rng.choice([POSITIVE, NONNEGATIVE, ZERO, NONZERO]))
        except Rejected:
            continue
        assert sp.sign(target.subs(point)) in signs


@pytest.mark.parametrize(
    "text",
    [
        "-a*(1 - u)/(b + c)^2 - 1/3",
        "exp(-a*t)*sqrt(b)/pi",
        "Piecewise((a, b < 1), (Min(a, -c), True))",
        "lambda^(-a)",
    ],
)
def test_formulas_are_read_as_they_were_written(text):
    assert read(write(formula(text))) == formula(text)


def test_conditions_that_contradict_each_other_prove_nothing(model):
    gap = formula("g - m")
    theorems = inner(derive.analyse(model)).theorems(Premises("<", positive=(gap, -gap)))
    assert theorems.dfe_stable().status == theorems.inequality(gap, True).status == "undecided"


def test_the_commands(cli):
    assert (
        cli(
            "show", "ross_macdonald", "conditions", "positivity", "global", "--certificates", "proofs.json"
        ).status
        == 0
    )
    assert cli("check", "proofs.json", "ross_macdonald").status == 0
    statements = derive.check("proofs.json")
    assert any("exactly one endemic equilibrium" in x for x in statements) and len(statements) == 9
    foreign = cli("check", "proofs.json", "seir")
    assert foreign.status == 1 and "E504" in foreign.err

    content = json.loads(Path("proofs.json").read_text("utf-8"))
    content["certificates"][2]["statement"] = "the DFE always attracts"
    body = {key: x for key, x in content["certificates"][2].items() if key != "seal"}
    content["certificates"][2]["seal"] = digest(body)
    content["certificates"][3] = ["not", "a", "certificate"]
    Path("altered.json").write_text(json.dumps(content), "utf-8")
    altered = cli("check", "altered.json", "--json")
    accepted = [x["accepted"] for x in json.loads(altered.out)["certificates"]]
    assert altered.status == 1 and [k for k, x in enumerate(accepted) if not x] == [2, 3]
    with pytest.raises(derive.DeriveError, match="2 of"):
        derive.check("altered.json")

    for text in ("{", "[]", '{"format": 2, "model": {}, "certificates": []}'):
        Path("bad.json").write_text(text, "utf-8")
        assert (bad := cli("check", "bad.json")).status == 2 and "E221" in bad.err
