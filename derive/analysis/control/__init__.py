"""Optimal control: Pontryagin's necessary conditions and the control laws."""
