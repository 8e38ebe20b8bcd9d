"""Tables of values, from CSV, workbooks and LaTeX: their rows, their layout and what each cell says."""
