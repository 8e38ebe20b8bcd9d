"""An endemic equilibrium with R0 < 1, as a backward bifurcation gives. It refutes two theorems at once."""

from __future__ import annotations

import contextlib

import numpy as np
import sympy as sp

from derive.algebra.budget import GaveUp
from derive.algebra.evaluate import Evaluator, Undefined, defined
from derive.analysis.dynamics.bifurcation import Centre, default_parameter
from derive.analysis.dynamics.endemic_points import Steady
from derive.analysis.dynamics.reduced_system import ReducedSystem
from derive.analysis.findings import Finding
from derive.errors import DeriveError
from derive.inner import inner


def _search(reduced: ReducedSystem) -> dict[sp.Symbol, float] | None:
    """Values with R0 < 1, and an endemic equilibrium at them."""
    system, r0 = reduced.system, reduced.analysis.r0

    def found_at(here: Evaluator) -> dict[sp.Symbol, float] | None:
        if (defined(here, [r0]) or [1])[0] < 1 and (
            points := (steady := Steady(reduced, here)).search(count=90)
        ):
            state = steady.full(*points[0]).tolist()
            return reduced.witness(here) | dict(zip(steady.names, state, strict=True))
        return None

    if witness := found_at(system.space.nominal):
        return witness
    try:
        centre = Centre(reduced, default_parameter(reduced))
    except DeriveError:
        return None
    tries = 0
    for here in [
        system.space.nominal,
        *(system.space.samples(200, spread=30) if not centre.critical.is_Float else ()),
    ]:
        with contextlib.suppress(Undefined, np.linalg.LinAlgError):
            there, domain = centre.at_threshold(here), system.space.domain(centre.parameter)
            inside = float(domain.low) < there.real(centre.parameter) < float(domain.high)
            if inside and all(there.real(x) > 0 for x in reduced.regime.provided):
                a, b, *_ = centre.numbers(here)
                for distance in (1e-2, 1e-4) if a > 0 else ():
                    moved = there.moved(
                        {centre.parameter: there.real(centre.parameter) * (1 - np.sign(b) * distance)}
                    )
                    if witness := found_at(moved.moved({x: moved(f) for x, f in centre.followers.items()})):
                        return witness
                tries += a > 0
        if tries > 3:
            break
    return None


def refuted_below_threshold(reduced: ReducedSystem, statement: str) -> Finding | None:
    def search() -> dict[sp.Symbol, float] | None:
        try:
            return reduced.system.step("global").run(lambda: _search(reduced))
        except GaveUp:
            return None

    witness = inner(reduced.analysis).once(("subthreshold",), search)
    return (
        Finding(statement, "refuted", "an endemic equilibrium exists with R0 < 1", witness=witness)
        if witness
        else None
    )
