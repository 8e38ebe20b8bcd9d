"""A model is its flows: declared, read from SBML's reactions, or recovered from its equations."""
