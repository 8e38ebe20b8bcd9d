"""Checks what a paper prints against its own equations, and says what is wrong."""
