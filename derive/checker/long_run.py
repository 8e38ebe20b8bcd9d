"""Theorems about where all runs end. Each function checks the hypotheses, and returns what is proved."""

from __future__ import annotations

import sympy as sp

from derive.checker.facts import Facts
from derive.checker.formulas import Json, put, read, require, symbols, table, write
from derive.checker.limit_sets import LimitSet, remainders
from derive.checker.local import autonomous_threshold, count_endemic, equilibrium, jacobian_at, require_spread
from derive.checker.matrices import blocks, determinant_sign, growth, is_cooperative, part
from derive.checker.polynomials import NONNEGATIVE, POSITIVE, ZERO
from derive.checker.system import System
from derive.checker.threshold import Threshold


def dies_out(system: System) -> str:
    """By comparison with x' = (F - V) x on an invariant region (Shuai and van den Driessche 2013)."""
    threshold = autonomous_threshold(system)
    threshold.require("<")
    facts = system.inside(system.faces)
    system.require_invariant(system.faces, facts)
    below = all(facts.show(f, NONNEGATIVE) for f in remainders(threshold).values())
    system.need(
        below and set(threshold.infected) <= set(system.faces), "the infected grow no faster than at the DFE"
    )
    return "the infection dies out from every start in the region"


def persistent(threshold: Threshold, facts: Facts, entry: Json) -> Facts:
    """A block of states persists uniformly if, without it, all ends at one point, at which it grows.

    That point is then an isolated, acyclic cover of the boundary (Thieme 1993; Zhao 2003, theorem 1.3.1). So the
    runs on which the block is present have an attractor of their own, whose facts are returned.
    """
    system, block, point = threshold.system, [read(x) for x in entry["block"]], table(entry["point"])
    names, absent = ", ".join(map(write, block)), dict.fromkeys(block, sp.S.Zero)
    is_point = point.keys() == system.rates.keys() and system.is_constant(*point.values())
    require(is_point and block and set(block) <= set(system.faces), "the block and the point are of states")
    end = LimitSet(threshold, facts, point).without_any(block).after(entry["steps"])
    system.need(end.is_point(), f"without {names}, all ends at one point")
    linear = part(system.jacobian(system.near(system.facts, point), point), block)
    irreducible = len(blocks(linear)) == 1 and is_cooperative(system.facts, linear, POSITIVE)
    unharmed = all(system.region.show(put(system.rates[x], absent), NONNEGATIVE) for x in block)
    if block == threshold.infected and point == threshold.dfe:
        threshold.require(">")
    else:
        require(growth(system.facts, linear, POSITIVE) <= POSITIVE, f"{names} can grow from few")
    system.need(irreducible and unharmed, f"{names} can grow from few, as one irreducible block")
    return facts.given([sp.Add(*block)], POSITIVE)


def attractor(threshold: Threshold) -> tuple[Facts, str]:
    """What is known of the attractor of the starts at which the persistent blocks are present; and those starts."""
    system = threshold.system
    system.require_bounded()
    facts, entries = system.region, system.certificate.get("persistent", ())
    for entry in entries:
        facts = persistent(threshold, facts, entry)
    present = " and ".join(f"{' + '.join(entry['block'])} > 0" for entry in entries)
    return facts, f"every start in the region{' with ' * bool(present)}{present}"


def dfe_attracts(system: System) -> str:
    threshold = autonomous_threshold(system)
    facts, starts = attractor(threshold)
    facts = threshold.with_side(facts) if system.certificate.get("weights_use_r0") else facts
    end = LimitSet(threshold, facts, threshold.dfe).after(system.certificate["steps"])
    system.need(end.is_point(), "the only compact invariant set is the DFE")
    return f"the DFE is asymptotically stable, and attracts {starts}"


def _with_disease(system: System) -> tuple[Threshold, Facts, str]:
    threshold = autonomous_threshold(system)
    facts, starts = attractor(threshold)
    blocks_present = [[read(x) for x in entry["block"]] for entry in system.certificate["persistent"]]
    require(threshold.infected in blocks_present, "the infected persist")
    return threshold, facts, starts


def persists(system: System) -> str:
    """The attractor holds an equilibrium, since the starts form a convex set (Zhao 1995, theorem 2.4)."""
    starts = _with_disease(system)[2]
    return f"the infected stay above a fixed level in the long run from {starts}, and an endemic equilibrium exists"


def _require_unique(threshold: Threshold, body: Json) -> None:
    """By a polynomial; or because the equilibria's indices, which sum to 1 over the attractor, are all 1."""
    system = threshold.system
    if body:
        require(count_endemic(threshold, body, every=True) == 1, "the polynomial has one positive root")
    else:
        require_spread(threshold)
        point, facts = equilibrium(system, threshold.with_side(system.facts))
        narrowed = symbols(sp.Tuple(*system.formulas("provided"), *system.formulas("assumed"))) & {
            *point.values()
        }
        require(0 not in point.values() and not narrowed, "the point is any endemic equilibrium")
        sign = determinant_sign(facts, jacobian_at(system, facts, point))
        system.need(sign <= POSITIVE, "det(-J) is positive at every endemic equilibrium")


def endemic_unique(system: System) -> str:
    _require_unique(_with_disease(system)[0], {})
    return "there is exactly one endemic equilibrium"


def endemic_attracts(system: System) -> str:
    threshold, facts, starts = _with_disease(system)
    require_spread(threshold)
    if unique := "unique" in system.certificate:
        _require_unique(threshold, system.certificate["unique"])
    end = interior(threshold, facts).after(system.certificate["steps"])
    at_rest = unique and all(end.facts.show(end.at(rate), ZERO) for rate in system.rates.values())
    system.need(at_rest or end.is_point(), "the only compact invariant set with infection is the equilibrium")
    return f"there is exactly one endemic equilibrium; it is asymptotically stable, and attracts {starts}"


def interior(threshold: Threshold, facts: Facts) -> LimitSet:
    """The sets on which no state is 0, beside an endemic equilibrium, whose facts join those on the constants."""
    system = threshold.system
    point, system.facts = equilibrium(system, system.facts)
    require(0 not in point.values(), "the point is any endemic equilibrium")
    return LimitSet(threshold, equilibrium(system, facts)[1].given(system.faces, POSITIVE), point)
