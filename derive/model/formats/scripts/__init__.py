"""Models from scipy, deSolve and MATLAB scripts. A script is parsed and traced with symbols, and never run.

R and MATLAB are rewritten as Python's syntax tree, which one interpreter traces as far as each call of a solver.
What it cannot follow becomes unknown, and is an error only if the right-hand side needs it.
"""
