"""From the infected states and the disease-free equilibrium to R0 and its indices."""
