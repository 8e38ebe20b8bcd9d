"""Beyond R0: well-posedness, endemic equilibria, stability and bifurcation."""
