"""The provers. They may search in any way: what they find is a draft, which only `derive.checker` can call proved."""

from derive.analysis.proofs.premises import Premises

__all__ = ["Premises"]
