"""Solves control problems, on the adjoints that the analysis derives."""
