"""The falsifier is set on every proof that is made of generated models. One counter-example fails the build.

A model takes some seconds, so only a few are tried unless GENERATED_MODELS gives a number of them.
"""

import os

import pytest
from generated_models import blueprint, plain

import derive
from derive.algebra.printing import Printer
from derive.verification.claims import Claim
from derive.verification.context import Context
from derive.verification.falsifier import falsify
from derive.verification.proving import findings_for
from derive.verification.wording import read_statement

pytestmark = pytest.mark.filterwarnings("ignore::derive.DeriveWarning")

QUICK = (42,)
MORE = range(int(os.environ.get("GENERATED_MODELS", 0))) or (4, 12, 15, 27, 28, 46, 47, 13)
THEOREMS = [
    "solutions stay non-negative",
    "the DFE is stable when R0 < 1",
    "the DFE is unstable when R0 > 1",
    "the DFE is globally stable when R0 <= 1",
    "no endemic equilibrium exists when R0 <= 1",
    "an endemic equilibrium exists when R0 > 1",
    "a unique endemic equilibrium exists when R0 > 1",
    "the endemic equilibrium is stable when R0 > 1",
    "the endemic equilibrium is globally stable when R0 > 1",
    "the disease persists when R0 > 1",
    "the bifurcation is forward",
    "the bifurcation is backward",
]


def proofs_of(analysis):
    """Each proved statement, with the provisos under which it is."""
    text = Printer(analysis.model.states)
    bounds = [x.bound for x in analysis.region.populations if x.bound]
    for words in [*THEOREMS, *(f"{text(x.total)} <= {text(x.limit)} is invariant" for x in bounds)]:
        try:
            findings = findings_for(
                read_statement(Context(analysis, Claim("", {"statement": words}, "")), words)
            )
        except derive.DeriveError:  # such as no bifurcation in a closed population
            continue
        if all(x.status == "proved" for x in findings):
            yield words, [f"{text(p)} > 0" for x in findings for p in x.provided]


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(k, marks=pytest.mark.slow) for k in MORE)])
def test_no_proof_is_refuted(seed):
    analysis = derive.analyse(plain(blueprint(seed)), budget=2)
    attacks = {words: falsify(analysis, words, given, effort=0.05) for words, given in proofs_of(analysis)}
    assert attacks or seed not in QUICK
    assert {words: example for words, example in attacks.items() if example} == {}
