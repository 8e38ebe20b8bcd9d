"""What a user can say about a parameter and about a control problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Parameter:
    """A value with its details. `domain` is "positive", "real", "fraction" or a pair of ends."""

    value: Any = None
    _: KW_ONLY
    range: Any = None
    domain: Any = "positive"
    unit: str = ""
    description: str = ""
    source: str = ""


@dataclass(frozen=True, kw_only=True)
class Control:
    """Optimise the integral over [0, horizon] of the running cost, plus the terminal cost.

    `bounds` names the controls. `discount` weights both costs by exp(-discount*t). Cost-effectiveness counts
    the rates `cost` and `infections`: by default what the controls add to the running cost, and all new ones.
    """

    bounds: Mapping[Any, Any] = field(default_factory=dict)
    horizon: Any = None
    minimise: Any = None
    maximise: Any = None
    terminal: Any = 0
    discount: Any = 0
    cost: Any = None
    infections: Any = None
    strategies: Mapping[str, Sequence[Any]] = field(default_factory=dict)
