"""Published and textbook models. They are data for the engine, which never imports them.

A value or a reading that its paper does not give has a source that starts with "ours".
"""

from __future__ import annotations

import sys
from importlib import import_module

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


def model(name: str) -> Model:
    found: Model = getattr(import_module(f"{__name__}.{_HOME[name]}"), name)
    return found


def forget() -> None:
    """Have the next `model` read the catalogue's files again."""
    for module in _MODULES:
        sys.modules.pop(f"{__name__}.{module}", None)
