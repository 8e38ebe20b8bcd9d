"""Theorems that follow from signs alone. Each function checks the hypotheses, and returns what is proved."""

from __future__ import annotations

import sympy as sp

from derive.checker.facts import Facts
from derive.checker.formulas import Table, put, read, require, slope, write
from derive.checker.matrices import blocks, part, pivots
from derive.checker.polynomials import ANY, NONNEGATIVE, POSITIVE, ZERO
from derive.checker.system import System


def _among_states(system: System) -> Facts:
    return system.inside(system.faces)


def inequality(system: System) -> str:
    formula, strict = read(system.certificate["formula"]), system.certificate["strict"] is True
    holds = _among_states(system).show(formula, POSITIVE if strict else NONNEGATIVE)
    system.need(holds, "its sign follows from the provisos")
    return f"{write(formula)} {'>' if strict else '>='} 0 wherever no state is negative"


def _rate_in_time(system: System) -> sp.Expr:
    system.rates[system.time] = sp.S.One
    return system.rate(read(system.certificate["formula"]))


def conserved(system: System) -> str:
    system.need(_among_states(system).show(_rate_in_time(system), ZERO), "its rate is 0")
    return f"{system.certificate['formula']} is constant along every run"


def never_grows(system: System) -> str:
    system.need(_among_states(system).show(-_rate_in_time(system), NONNEGATIVE), "its rate is not positive")
    return f"{system.certificate['formula']} never grows while no state is negative"


def invariant(system: System) -> str:
    """The `faces` stay non-negative, for as long as the states that are `taken` to be non-negative are."""
    faces, taken = system.formulas("faces"), system.formulas("taken")
    system.rates[system.time] = sp.S.One
    system.facts = system.inside([*faces, *taken])
    system.require_invariant(faces, system.facts)
    kept = [*(f"{write(x)} >= 0" for x in faces), *(f"{write(x)} = 0" for x in system.formulas("levels"))]
    while_ = f", while none of {', '.join(map(write, taken))} is negative" if taken else ""
    return f"no run leaves the region where {', '.join(kept)}{while_}"


def _split(system: System) -> tuple[Table, Facts]:
    new = system.table("new_infections")
    require(new and new.keys() <= system.rates.keys(), "new infections enter states")
    return new, _among_states(system)


def _of_split(system: System, statement: str) -> str:
    terms = ", ".join(f"{x}: {write(term)}" for x, term in system.table("new_infections").items())
    system.need(True, statement)
    return f"with the new infections {terms}, {statement}"


def condition_1(system: System) -> str:
    new, facts = _split(system)
    require(all(facts.show(term, NONNEGATIVE) for term in new.values()), "new infections are not negative")
    return _of_split(system, "new infections are never negative")


def condition_2(system: System) -> str:
    new, facts = _split(system)
    for x, rate in system.rates.items():
        empty = {x: sp.S.Zero}
        require(
            facts.where(empty).show(put(rate - new.get(x, 0), empty), NONNEGATIVE),
            f"nothing leaves an empty {x}",
        )
    return _of_split(system, "nothing flows out of an empty compartment")


def condition_3(system: System) -> str:
    require(
        _split(system)[0].keys() == set(system.formulas("infected")), "only the infected gain new infections"
    )
    return _of_split(system, "no new infection enters an uninfected compartment")


def condition_4(system: System) -> str:
    new, facts = _split(system)
    healthy = dict.fromkeys(new, sp.S.Zero)
    terms = [put(term, healthy) for x in new for term in (new[x], system.rates[x])]
    require(
        all(facts.where(healthy).show(term, ZERO) for term in terms), "nothing enters the infected states"
    )
    return _of_split(system, "a population free of disease stays so")


def convex_hamiltonian(system: System) -> str:
    """By Sylvester's criterion on its Hessian in the controls, whatever the adjoints."""
    control = system.model["control"]
    controls, costates = [read(x) for x in control["controls"]], [sp.Symbol(f"({x})") for x in system.rates]
    terms = (costate * rate for costate, rate in zip(costates, system.rates.values(), strict=True))
    hamiltonian = put(read(control["cost"]), system.fixed) + sp.Add(*terms)
    facts = _among_states(system).given(costates, ANY)
    rows = {u: {v: control["sense"] * slope(slope(hamiltonian, u), v) for v in controls} for u in controls}
    hessian = {u: {v: x for v, x in row.items() if u == v or x != 0} for u, row in rows.items()}
    minors = (x for block in blocks(hessian) for x in pivots(part(hessian, block)))
    system.need(all(facts.show(x, POSITIVE) for x in minors), "the Hessian's leading minors are positive")
    return f"the Hamiltonian is strictly {'convex' if control['sense'] > 0 else 'concave'} in the controls"
