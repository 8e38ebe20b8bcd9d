"""Published and textbook models. They are data for the engine, which never imports them.

A value or a reading that its paper does not give has a source that starts with "ours".
"""

from __future__ import annotations

import sys
from importlib import import_module
from pathlib import Path

from derive.model import Model

_MODULES = {
    "kenya": ("kenya", "kenya_control"),
    "abidjan": ("abidjan",),
    "ghana": ("ghana", "ghana_printed"),
    "bogor": (
        "bogor_standard",
        "bogor_extrinsic",
        "bogor_intrinsic_full",
        "bogor_intrinsic",
        "bogor_both_full",
        "bogor_both",
        "bogor_seasonal",
    ),
    "textbook": ("sir", "seir", "ross_macdonald"),
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}

NAMES = tuple(_HOME)
PAPERS = ("kenya", "kenya_control", "bogor", "abidjan", "ghana")


def model(name: str) -> Model:
    found: Model = getattr(import_module(f"{__name__}.{_HOME[name]}"), name)
    return found


def claims_file(name: str) -> Path | None:
    """The claims of this paper, or of the paper that this model is from."""
    paper = name if name in PAPERS else _HOME.get(name)
    return Path(__file__).with_name("claims") / f"{paper}.toml" if paper in PAPERS else None


def forget() -> None:
    """Have the next `model` read the catalogue's files again."""
    for module in _MODULES:
        sys.modules.pop(f"{__name__}.{module}", None)
