"""The immutable model, and the readers that make one from sympy objects, text, TOML or a Python file."""

from derive.model.model import Model
from derive.model.records import Control, Parameter

__all__ = ["Control", "Model", "Parameter"]
