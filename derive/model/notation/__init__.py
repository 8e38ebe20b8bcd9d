"""Mathematics as people write it, in plain text or LaTeX: names, formulas and systems of equations."""
