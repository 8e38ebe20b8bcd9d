"""Beyond R0: well-posedness, endemic equilibria, stability, bifurcation and periodic thresholds."""
