"""derive diff"""

import json
from pathlib import Path

import pytest

OLD = """
name = "old"
equations = "S' = L - b*S*I - m*S; I' = b*S*I - (g + m)*I; R' = g*I - m*R"
parameters = { L = 1, b = 0.02, m = 0.1, g = 0.05 }
"""


@pytest.fixture
def diff(cli):
    def run(old, new, *options):
        Path("old.toml").write_text(OLD)
        Path("new.toml").write_text(OLD.replace(old, new))
        result = cli("diff", "old.toml", "new.toml", *options)
        assert result.status == 0, result.err
        return json.loads(result.out) if "--json" in options else result.out

    return run


def test_a_rearrangement_changes_nothing(diff):
    assert diff("(g + m)*I", "g*I - I*m", "--json")["changed"] == {}


def test_a_new_value_moves_numbers_and_no_formula(diff):
    found = diff("b = 0.02", "b = 0.01", "--json")
    assert found["r0"] == {"old": pytest.approx(4 / 3), "new": pytest.approx(2 / 3), "formula_changed": False}
    assert [change["kind"] for change in found["changed"]["r0"]] == ["value"] and "dfe" in found["unchanged"]
    assert "falls from 1.333333 to 0.6666667 (-50.00%), and so below 1" in diff("b = 0.02", "b = 0.01")


def test_a_new_term_is_traced_to_the_derivations_that_it_reaches(diff):
    found = diff("(g + m)*I", "(g + 2*m)*I", "--json")
    assert found["r0"]["formula_changed"] and found["r0"]["new"] == pytest.approx(0.8)
    assert [(x["name"], x["how"]) for x in found["changed"]["split"]] == [("V[I, I]", "it gains m")]
    assert "dfe" in found["unchanged"]


def test_an_edit_that_removes_the_dfe_is_said_to(diff):
    text = diff("I' = ", "I' = 0.01 + ", "--infected", "I")
    assert "R0 was 1.333333, and is now without a number" in text and "not derived" in text


CONTROL = '[control]\nhorizon = 100\nminimise = "I + g^2"\nbounds = { g = [0, 1] }\nterminal = 0'
EVENT = '[[events]]\nat = 5\nset = { I = "I + 1" }'


@pytest.mark.parametrize(
    ("table", "old", "new", "name"),
    [
        (CONTROL, "100", "50", "horizon"),
        (CONTROL, "[0, 1]", "[0, inf]", "upper bound of g"),
        (CONTROL, "terminal = 0", "terminal = 3", "terminal cost"),
        (EVENT, "at =", "after =", "event 1"),
    ],
    ids=["horizon", "bound", "terminal", "event"],
)
def test_an_edit_that_reaches_no_formula_is_still_a_change(cli, table, old, new, name):
    Path("old.toml").write_text(OLD + table)
    Path("new.toml").write_text(OLD + table.replace(old, new))
    found = json.loads(cli("diff", "old.toml", "new.toml", "--json").out)
    assert [change["name"] for change in found["changed"]["model"]] == [name]
