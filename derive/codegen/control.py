"""The routines that a control problem adds to a kernel. The controls' values are the last entries of p."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from derive.algebra.calculus import jacobian_entries
from derive.algebra.trees import symbols_in
from derive.analysis import Analysis
from derive.analysis.control.laws import ControlLaw
from derive.analysis.control.pontryagin import control_of, sense_of
from derive.codegen.routine import Routine, routine
from derive.errors import DeriveError
from derive.inner import inner

_WITH_ADJOINTS = "t, y, lam, p"
_SUMMARIES = {
    "running_cost": ("t, y, p", "The integrand of the objective."),
    "terminal_cost": ("t, y, p", "What the final state y adds to the objective."),
    "hamiltonian": (_WITH_ADJOINTS, "The running cost plus lam . rhs."),
    "adjoint": (_WITH_ADJOINTS, "The rate of change of each adjoint: -dH/dy."),
    "transversality": ("t, y, p", "The adjoints at the horizon, where the state is y."),
    "control_gradient": (_WITH_ADJOINTS, "dH/du for each of CONTROLS."),
    "control_law": (_WITH_ADJOINTS, "The value of each of CONTROLS that makes H best, within its bounds."),
}


def _holds_anywhere(law: ControlLaw, moving: set[sp.Symbol]) -> bool:
    """Whether its formula is right at any state, even one that is zero or negative."""
    if law.kind in ("bang-bang", "mixed"):
        return True
    return law.law is not None and symbols_in(law.curvature).isdisjoint(moving)


def control_routines(analysis: Analysis, search: bool) -> list[Routine]:
    """`search` says whether the target can search for a control that has no formula."""
    model = analysis.model
    if model.control is None:
        return []
    try:
        found = analysis.control
    except DeriveError as error:
        if error.exit_status == 1:
            raise
        refusal = f"[{error.code}] {error.message}"
        return [Routine(name, *about, refusal=refusal) for name, about in _SUMMARIES.items()]

    def scalar(name: str, value: sp.Expr) -> Routine:
        return Routine(name, *_SUMMARIES[name], (), {(): value})

    controls, moving = model.controls, {*model.states, *model.controls}
    gradients = [law.gradient for law in found.laws.values()]
    direct = {u: law.law for u, law in found.laws.items() if _holds_anywhere(law, moving)}
    groups = {
        tuple(sorted(map(controls.index, (u, *law.partners))))
        for u, law in found.laws.items()
        if u not in direct
    }
    vectors = {
        "adjoint": (found.adjoints.values(), model.states),
        "transversality": (found.transversality.values(), model.states),
        "control_gradient": (gradients, controls),
        "control_law": ([direct.get(u, sp.S.Zero) for u in controls], controls),
    }
    routines = [
        scalar("running_cost", found.running_cost),
        scalar("terminal_cost", found.terminal_cost),
        scalar("hamiltonian", found.hamiltonian),
        *(
            routine(name, *_SUMMARIES[name], values, labels=labels)
            for name, (values, labels) in vectors.items()
        ),
    ]
    if groups and not search:
        routines[-1] = replace(
            routines[-1], refusal="a control has no formula; minimise hamiltonian within its bounds"
        )
    elif groups:
        routines[-1] = replace(routines[-1], searched=sorted(groups), sense=sense_of(model))
        order = len(controls)
        bounds = {
            (i, j): inner(model).expand(end)
            for i, u in enumerate(controls)
            for j, end in enumerate(control_of(model).bounds[u])
        }
        routines += [
            Routine(
                "_curvature",
                _WITH_ADJOINTS,
                "d2H/du2.",
                (order, order),
                jacobian_entries(gradients, controls),
            ),
            Routine("_bounds", "t, p", "The lower and upper bound of each control.", (order, 2), bounds),
        ]
    return routines
