"""The outcome of checking one claim, and of checking them all."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from derive.display import Shown, Tabular
from derive.errors import DeriveError, suggestion

VERDICTS = ("holds", "equivalent", "fails", "undecided")


@dataclass(frozen=True)
class Verdict(Shown):
    """`verdict` is "holds", "equivalent", "fails" or "undecided", and `evidence` says how that is known.

    `printed` is what was read and `derived` what the engine finds: a formula, a matrix or text. A failure
    has a `witness`, the values at which they differ. With an `error` the claim could not be checked.
    `convention` names what it was judged against, where that is the paper's own and not derive's. A failure
    that only repeats an earlier one `follows` that claim's label.
    """

    verdict: str
    evidence: str
    proved: bool = False
    printed: Any = None
    derived: Any = None
    witness: Mapping[str, float] = field(default_factory=dict)
    differences: tuple[str, ...] = ()
    special_cases: tuple[str, ...] = ()
    consequences: tuple[str, ...] = ()
    label: str = ""
    of: str = ""
    note: str = ""
    copy: str = ""
    error: DeriveError | None = None
    convention: str = ""
    follows: str = ""
    _marks: tuple[Any, ...] = field(default=(), repr=False)

    def __bool__(self) -> bool:
        return self.verdict in VERDICTS[:2]

    def __repr__(self) -> str:
        return f"<{self.label}: {self.verdict}; {'; '.join([self.evidence, *self.differences])}>"


@dataclass(frozen=True)
class Audit(Shown, Tabular):
    """True if every claim holds or is equivalent. `audit[label]` finds a verdict."""

    title: str
    source: str
    claims: tuple[Verdict, ...]
    _states: tuple[Any, ...] = field(default=(), repr=False)

    @property
    def counts(self) -> dict[str, int]:
        counted = Counter(claim.verdict for claim in self.claims)
        return {verdict: counted[verdict] for verdict in VERDICTS}

    @property
    def causes(self) -> int:
        """The failures that follow from no earlier one."""
        return sum(claim.verdict == "fails" and not claim.follows for claim in self.claims)

    def __iter__(self) -> Iterator[Verdict]:
        return iter(self.claims)

    def __getitem__(self, label: str) -> Verdict:
        found = [claim for claim in self.claims if claim.label == label]
        if len(found) != 1:
            raise KeyError(
                f"{len(found)} claims are labelled {label}. {suggestion(label, [x.label for x in self])}"
            )
        return found[0]

    def __bool__(self) -> bool:
        return all(self.claims)

    def __repr__(self) -> str:
        counts = ", ".join(f"{verdict} {count}" for verdict, count in self.counts.items() if count)
        return "\n  ".join([f"<Audit of {self.title}: {counts}>", *(repr(x) for x in self.claims if not x)])
