"""Numbers from generated code: nothing here evaluates a sympy expression in a loop."""
