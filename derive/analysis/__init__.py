"""Derivations, one to a file: sympy in, sympy out, and no input or output."""

from derive.analysis.results import Analysis, analyse

__all__ = ["Analysis", "analyse"]
