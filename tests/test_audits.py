"""The findings in the five papers, which were made apart from derive."""

from functools import cache
from pathlib import Path

import pytest

import derive
from derive.catalogue import PAPERS
from derive.report.audits import audits_page

pytestmark = pytest.mark.xdist_group("audits")
audit = cache(derive.verify)

HOLD = {
    "kenya": ["Eq. 22", "Eq. 23", "Eq. 24", "Section 5.1, F", "Theorem 3", "Theorem 4"],
    "kenya_control": [f"Eq. {k}" for k in (7, 8, 10, 11, 13)] + [f"First form of u_{k}" for k in (1, 2, 3)],
    "bogor": [f"Eq. {k}, {x}" for k in (8, 9) for x in ("S_H", "I_H", "I_V")]
    + [f"Eq. 11, v_{k}" for k in range(3)],
    "abidjan": ["Eq. 3", "Section 3.2, F", "Table 1, delta", "Table 1, pi"],
    "ghana": ["Eq. 31", "Table III, R0", "Eq. 32, real", "Eq. 32, complex", "Endemic S_H (W_1)"],
}
FAIL = [
    ("kenya", "R0h", "18.19286 against 0.02554309"),
    ("kenya", "Section 5.2, Jacobian", "0.2016488"),
    ("kenya", "Section 5.2, stability", "0.2016488"),
    ("kenya", "Table 2, kappa", "0.1450954"),
    ("kenya", "Table 2, mu_v", "-2.386091"),
    ("kenya_control", "Eq. 3", "u_3 = 0"),
    ("kenya_control", "Eq. 9", "4.3 times the optimum of 47607"),
    ("kenya_control", "Eq. 12", "lambda_E_v"),
    ("kenya_control", "Eq. 14", "strategy 2 ends at J = 2037"),
    ("kenya_control", "Theorem 1, u_3", "lambda_L has the wrong sign"),
    ("kenya_control", "Day 70, E_v", "26862.09"),
    ("bogor", "Eq. 10", "lacks a factor 1/2"),
    ("bogor", "Eq. 7, line 1", "I_H for I_V"),
    ("abidjan", "Section 3.2, V", "(3, 3), row I_h and column I_h: it has mu for nu"),
    ("abidjan", "Theorem 2", "leading eigenvalue"),
    ("abidjan", "Figures, R0 at a_0", "over 100"),
    ("ghana", "Eq. 5", "I_H for T_H"),
    ("ghana", "Eq. 18", "is missing"),
    ("ghana", "Eq. 23", "(3, 2)"),
    ("ghana", "Eq. 29", "lacks a factor b"),
    ("ghana", "Eq. 32, third", "-0.172"),
]


@pytest.mark.parametrize("paper", PAPERS)
def test_what_holds(paper):
    assert {audit(paper)[label].verdict for label in HOLD[paper]} == {"holds"}
    assert not any(claim.error for claim in audit(paper))
    assert all(claim.witness for claim in audit(paper) if claim.verdict == "fails")


@pytest.mark.parametrize(("paper", "label", "said"), FAIL)
def test_what_fails(paper, label, said):
    claim = audit(paper)[label]
    assert claim.verdict == "fails"
    assert said in " ".join([claim.evidence, *claim.differences, *claim.special_cases, *claim.consequences])


def test_the_manuals_page_is_current():
    page = Path(__file__).parents[1] / "docs/audits.md"
    assert page.read_text(encoding="utf-8") == audits_page({name: audit(name) for name in PAPERS}), (
        "run make generated"
    )
