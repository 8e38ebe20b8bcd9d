"""The falsifier is set on every proof that is made of generated models. One counter-example fails the build."""

import pytest
from random_models import assemble

import derive
from derive.algebra.printing import Printer
from derive.verification.claims import Claim
from derive.verification.context import Context
from derive.verification.falsifier import falsify
from derive.verification.proving import findings_for
from derive.verification.wording import read_statement

pytestmark = pytest.mark.filterwarnings("ignore::derive.DeriveWarning")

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


def broken_proofs(model, budget=2, effort=0.03):
    analysis = derive.analyse(model, budget=budget)
    attacks = {words: falsify(analysis, words, given, effort=effort) for words, given in proofs_of(analysis)}
    assert attacks
    return {words: example for words, example in attacks.items() if example}


@pytest.mark.parametrize("seed", [2, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 3, 4))])
def test_no_proof_of_an_assembled_model_is_refuted(seed):
    assert broken_proofs(assemble(seed, most_groups=1, most_stages=2).model) == {}
