"""What wrong adjoints or control laws cost: the sweep is run with them, as a paper's authors would have run it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import sympy as sp

from derive.analysis.control.pontryagin import control_of
from derive.errors import DeriveError, listed
from derive.model import Model
from derive.numerics.control.problem import Compiled, NoProgress, Problem, Trial, compiled_of
from derive.numerics.control.refinement import first_mesh
from derive.numerics.control.solution import optimise

_MOST_PASSES = 600
_SECONDS = 20.0


def _settled(problem: Problem, laws: Mapping[sp.Symbol, sp.Expr]) -> Trial:
    """The fixed point of the textbook loop. Wrong conditions lower no objective, so it damps by the change alone."""
    compiled, mesh = problem.compiled, first_mesh(problem, 400)
    for constant in (np.zeros(problem.low.size), problem.high):
        mesh = problem.fitted(
            mesh,
            np.tile(np.nan_to_num(constant, posinf=0).clip(problem.low, problem.high), (mesh.size - 1, 1)),
            1e-5,
        )
    rows = [compiled.analysis.model.controls.index(u) for u in laws]
    trial, damping, before = (
        problem.trial(mesh, np.zeros((mesh.size - 1, 1)).clip(problem.low, problem.high)),
        0.5,
        np.inf,
    )
    losses: list[float] = []
    for _ in range(_MOST_PASSES):
        target = trial.proposal[0].copy()
        middles = [(x[:-1] + x[1:]).T / 2 for x in (mesh, trial.y, trial.adjoints)]
        with np.errstate(all="ignore"):
            target[:, rows] = compiled.function(list(laws.values()))(*middles, problem.parameters(trial.u)).T
        pull = target.clip(problem.low, problem.high) - trial.u
        change = float(np.diff(mesh) @ abs(pull).sum(axis=1)) / mesh[-1]
        if not np.isfinite(change + trial.loss):
            break
        losses.append(trial.loss)
        # A law with a jump makes a few steps chatter for ever, while the objective stands still.
        steady = len(losses) > 40 and np.ptp(losses[-40:]) < 1e-6 * abs(trial.loss)
        if change <= (1e-2 if steady else 1e-6) * abs(trial.u).max():
            return trial
        damping, before = damping * (0.5 if change > before else 1.05), change
        trial = trial.moved(trial.u + min(damping, 0.5) * pull)
    raise NoProgress("it does not settle")


def cost_of(
    model: Model, adjoints: Mapping[sp.Symbol, sp.Expr], laws: Mapping[sp.Symbol, sp.Expr]
) -> tuple[str, ...]:
    """A sentence for each of the model's strategies that is affected; with none named, for all controls together."""
    strategies = {f"strategy {name}": members for name, members in control_of(model).strategies.items()}
    what = (
        f"the printed adjoint{'s' * (len(adjoints) > 1)} of {listed(adjoints)}"
        if adjoints
        else f"the printed law for {listed(laws)}"
    )
    found, harmless = [], []
    try:
        compiled = Compiled(model, adjoints) if adjoints else compiled_of(model)
        for name, members in (strategies or {"the problem": model.controls}).items():
            if laws and laws.keys().isdisjoint(members):
                continue
            best = optimise(model, only=members, budget=_SECONDS)
            try:
                trial = _settled(Problem(compiled, [u in members for u in model.controls], _SECONDS), laws)
            except NoProgress:
                found.append(f"With {what}, a sweep on {name} does not settle.")
                continue
            objective = compiled.sense * trial.loss
            if abs(objective - best.objective) < 1e-5 * abs(objective):
                harmless.append(name)
                continue
            idle = [
                u
                for u, ours, theirs in zip(model.controls, best.u.T, trial.u.T, strict=True)
                if abs(theirs).max() < 0.01 * abs(ours).max() > 1e-4
            ]
            ratio = (
                f"{objective / best.objective:.{2 if abs(objective / best.objective - 1) > 0.5 else 5}g} times "
                if objective * best.objective > 0
                else "against "
            )
            found.append(
                f"With {what}, a sweep on {name} ends at J = {objective:.8g}, "
                f"{ratio}the optimum of {best.objective:.8g}"
                + (f", and leaves {listed(idle)} unused." if idle else ".")
            )
    except DeriveError as error:
        found.append(f"What this costs was not computed: {error.message}.")
    if harmless:
        found.append(
            f"With {what}, a sweep still reaches the optimal J to five digits on {listed(harmless)}."
        )
    return tuple(found)
