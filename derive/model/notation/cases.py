"""Whether a list of cases leaves any out, as papers and scripts write them without an "otherwise"."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from derive.algebra.trees import nodes

_MOST_COMPARISONS = 20


def is_possible(conditions: Sequence[sp.Basic]) -> bool:
    """False only if logic alone rules them out, knowing that a >= b denies a < b."""
    atoms = {}
    for x in (whole := sp.And(*conditions)).atoms(sp.Lt, sp.Le, sp.Gt, sp.Ge):
        is_strict = isinstance(x, sp.Lt | sp.Gt)
        atom = sp.Symbol(str((x.lts, x.gts) if is_strict else (x.gts, x.lts)))
        atoms[x] = atom if is_strict else ~atom
    return len(atoms) > _MOST_COMPARISONS or bool(sp.satisfiable(whole.xreplace(atoms)))


def with_last_cases(formula: sp.Basic) -> sp.Basic:
    """The last case is "otherwise" where the cases cover every time and state from 0 up."""
    closed = {}
    for node in nodes(formula):
        if isinstance(node, sp.Piecewise) and node.args[-1].cond != sp.true:
            failing = [~case.cond for case in node.args]
            granted = {
                test: sp.true for x in sp.Tuple(*failing).free_symbols for test in (x >= 0, sp.Le(0, x))
            }
            if not is_possible([*failing, *granted]):
                cases = [(x.expr, x.cond.xreplace(granted)) for x in node.args[:-1]]
                closed[node] = sp.Piecewise(*cases, (node.args[-1].expr, True))
    return formula.xreplace(closed) if closed else formula
