"""What a claim is judged against: derive's own results, or those that follow from what the paper printed."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from derive.algebra.assumptions import linear_in
from derive.algebra.budget import GaveUp, within
from derive.algebra.calculus import derivative, jacobian_entries
from derive.algebra.evaluate import Evaluator
from derive.algebra.linear import Inverse, Sparse, multiply, part
from derive.algebra.named_roots import PerronRoot
from derive.algebra.tidy import tidy
from derive.algebra.trees import Substitution, entries, substitute
from derive.algebra.zero import vanishes
from derive.analysis import Analysis
from derive.analysis.threshold.sensitivity import find_indices
from derive.analysis.threshold.spectral_radius import block_radii, largest
from derive.errors import DeriveError
from derive.inner import inner

T = TypeVar("T")
ByState = Mapping[sp.Symbol, sp.Expr]


@dataclass(frozen=True, eq=False)
class Reading:
    """Results that stand in for derive's, by a convention or by a slip. The empty reading is derive's own.

    `name` completes "Judged against ...". `matrices` are keyed as their quantities are, and `dfe` and `roots`
    (of dH/du) may be partial. The paper's adjoints are ours over `costate`, and its H is ours over `weight`.
    Its null vectors w and v are ours times `scales`. A `guessed` convention is one that the paper did not state.
    """

    name: str = ""
    r0: sp.Expr | None = None
    matrices: Mapping[str, Sparse] = field(default_factory=dict)
    dfe: ByState = field(default_factory=dict)
    costate: sp.Expr = sp.S.One
    weight: sp.Expr = sp.S.One
    hamiltonian: sp.Expr | None = None
    roots: ByState = field(default_factory=dict)
    scales: tuple[sp.Expr, sp.Expr] | None = None
    is_slip: bool = False
    guessed: bool = False
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)


OURS = Reading()


def radius_of(analysis: Analysis, new: Sparse, moving: Sparse) -> sp.Expr:
    """The spectral radius of `new` times the inverse of `moving`: a formula if there is a readable one."""
    system, order = inner(analysis).disease_free.system, len(analysis.infected)
    rows, space = sorted({i for i, _ in new}), system.space

    def closed_form() -> sp.Expr:
        matrix = part(multiply(new, Inverse(order, moving, space).columns(rows)), rows)
        tidied = {index: tidy(entry, space) for index, entry in matrix.items()}
        return largest([radius.value for radius in block_radii(len(rows), tidied, space)], space)

    try:
        return within(system.seconds, closed_form)
    except GaveUp:
        return PerronRoot.of("rho", order, new, moving)


class Derived:
    """An analysis's results under a reading. `departs` turns true once one is asked for that the reading changes."""

    def __init__(self, analysis: Analysis, reading: Reading) -> None:
        self._analysis, self.reading = analysis, reading
        self.departs = False

    def _changed(self, name: Hashable, work: Callable[[], T]) -> T:
        self.departs, key = True, (self._analysis, name)
        if key not in self.reading.memo:
            self.reading.memo[key] = work()
        return self.reading.memo[key]

    def _has(self, *matrices: str) -> bool:
        return bool(self.reading.dfe) or any(name in self.reading.matrices for name in matrices)

    def is_valid(self, here: Evaluator) -> bool:
        """Whether the paper's V, if that is in use, lets every infection end at these values."""
        if not self.departs or self.reading.is_slip or "V" not in self.reading.matrices:
            return True
        moving = here.array(len(self._analysis.infected), self.reading.matrices["V"])
        return bool(np.linalg.eigvals(moving).real.min() > 0)

    @property
    def dfe(self) -> ByState:
        ours = self._analysis.dfe
        return self._changed("dfe", lambda: {**ours, **self.reading.dfe}) if self.reading.dfe else ours

    def _at_dfe(self, matrix: Sparse) -> Sparse:
        put = Substitution(self.dfe)
        return {index: x for index, entry in matrix.items() if (x := put(entry)) != 0}

    def matrix(self, name: str) -> Sparse:
        """F, V, V_inverse or next_generation; or jacobian, dfe_jacobian or endemic_jacobian."""
        analysis = self._analysis
        if name in self.reading.matrices:
            return self._changed(name, lambda: self.reading.matrices[name])
        if name in ("F", "V") and self._has():
            terms = analysis.new_infections if name == "F" else analysis.transitions
            slopes = jacobian_entries(map(inner(analysis.model).expand, terms.values()), analysis.infected)
            return self._changed(name, lambda: self._at_dfe(slopes))
        if name == "V_inverse" and self._has("V"):
            order, system = len(analysis.infected), inner(analysis).disease_free.system
            moving = self.matrix("V")
            if any((k, k) not in moving for k in range(order)):
                raise GaveUp("V has no inverse")
            return self._changed(name, lambda: Inverse(order, moving, system.space).columns(range(order)))
        if name == "next_generation" and self._has("F", "V", "V_inverse"):
            return self._changed(name, lambda: multiply(self.matrix("F"), self.matrix("V_inverse")))
        if name == "dfe_jacobian" and self._has("jacobian"):
            return self._changed(name, lambda: self._at_dfe(self.matrix("jacobian")))
        return self.matrix("jacobian") if name == "endemic_jacobian" else entries(getattr(analysis, name))

    def terms(self, name: str) -> ByState:
        """new_infections or transitions. What another split moves is moved here, to first order."""
        analysis, ours = self._analysis, getattr(self._analysis, name)
        if self.reading.is_slip or "F" not in self.reading.matrices:
            return ours
        infected, space = analysis.infected, inner(analysis).disease_free.system.space
        theirs, before = self.matrix("F"), entries(analysis.F)
        moved = dict.fromkeys(infected, sp.S.Zero)
        for i, j in {*theirs, *before}:
            gap = theirs.get((i, j), sp.S.Zero) - before.get((i, j), 0)
            moved[infected[i]] += 0 if vanishes(gap, space) else gap * infected[j]
        emptied = {i for i, _ in before} - {i for i, _ in theirs}
        moved |= {infected[i]: -analysis.new_infections[infected[i]] for i in emptied}
        return {x: ours[x] + moved[x] for x in infected}

    @property
    def has_own_r0(self) -> bool:
        return self.reading.r0 is not None or self._has("F", "V", "V_inverse", "next_generation")

    @property
    def r0(self) -> sp.Expr:
        def work() -> sp.Expr:
            if self.reading.r0 is not None:
                return self.reading.r0
            unit = {(k, k): sp.S.One for k in range(len(self._analysis.infected))}
            if self.reading.is_slip:
                return radius_of(self._analysis, self.matrix("next_generation"), unit)
            return radius_of(self._analysis, self.matrix("F"), self.matrix("V"))

        return self._changed("r0", work) if self.has_own_r0 else self._analysis.r0

    @property
    def sensitivity(self) -> ByState:
        if not self.has_own_r0:
            return self._analysis.sensitivity
        system = inner(self._analysis).disease_free.system
        return self._changed(
            "sensitivity", lambda: find_indices(system, self.r0, "sensitivity", system.space.generic)
        )

    def critical(self, name: str) -> sp.Expr:
        """Every convention has the same one, so only a slip changes it.

        The formula is wanted even where the model's values put it outside the parameter's domain.
        """
        if self.reading.is_slip and self.has_own_r0 and (root := self._root_of(self.r0, name)) is not None:
            return root
        try:
            return self._analysis.critical(name)
        except DeriveError as error:
            if error.code != "E217" or (root := self._root_of(self._analysis.r0, name)) is None:
                raise
            return root

    def _root_of(self, r0: sp.Expr, name: str) -> sp.Expr | None:
        excess = (r0**2 if r0.has(sp.S.Half) else r0) - 1
        space = inner(self._analysis).disease_free.system.space
        return next((tidy(-b / a, space) for x, a, b, _ in linear_in(excess, space) if x.name == name), None)

    def _in_their_adjoints(self, formula: sp.Expr) -> sp.Expr:
        if self.reading.costate == 1:
            return formula
        self.departs = True
        return substitute(
            formula, {x: self.reading.costate * x for x in self._analysis.control.costates.values()}
        )

    @property
    def hamiltonian(self) -> sp.Expr:
        if self.reading.hamiltonian is not None:
            return self._changed("hamiltonian", lambda: self.reading.hamiltonian)
        return self._in_their_adjoints(self._analysis.control.hamiltonian) / self.reading.weight

    @property
    def adjoints(self) -> ByState:
        control, scale = self._analysis.control, self.reading.costate
        drift = derivative(scale, self._analysis.model.time) / scale
        if self.reading.hamiltonian is None:
            rates = {x: self._in_their_adjoints(rate) for x, rate in control.adjoints.items()}
        else:
            rates = {x: -self.reading.weight * derivative(self.hamiltonian, x) for x in control.adjoints}
        return {x: rate / scale - drift * control.costates[x] for x, rate in rates.items()}

    def in_our_adjoints(self, formula: sp.Expr, state: sp.Symbol | None) -> sp.Expr:
        """A printed law, or the printed rate of this state's adjoint, in derive's convention."""
        scale, costates = self.reading.costate, self._analysis.control.costates
        if state is not None:
            formula = scale * formula + derivative(scale, self._analysis.model.time) * costates[state]
        return substitute(formula, {x: x / scale for x in costates.values()})

    @property
    def transversality(self) -> ByState:
        model = self._analysis.model
        horizon = inner(model).expand(model.control.horizon) if model.control else 0
        scale = substitute(self.reading.costate, {model.time: horizon})
        return {
            x: self._in_their_adjoints(f) / scale for x, f in self._analysis.control.transversality.items()
        }

    def of_control(self, u: sp.Symbol, which: str) -> sp.Expr | None:
        """The gradient, the stationary point or the law."""
        law = self._analysis.control.laws[u]
        if (ours := getattr(law, which)) is None:
            return None
        ours, root = self._in_their_adjoints(ours), self.reading.roots.get(u)
        if self.reading.hamiltonian is not None:
            slope, space = derivative(self.hamiltonian, u), inner(self._analysis).system.space
            if which == "gradient":
                return slope
            root = next((-b / a for x, a, b, _ in linear_in(slope, space) if x == u), root)
        if which == "gradient":
            return ours / self.reading.weight
        if root is None or law.stationary is None:
            return ours
        self.departs = True
        return substitute(ours, {self._in_their_adjoints(law.stationary): root})
