"""Formats that derive does not read, each with the way to convert it."""

from __future__ import annotations

from pathlib import Path

from derive.errors import DeriveError

_AS_SBML = "Export it from there as SBML."
_AS_TEXT = "Copy its equations into a .txt file"
_AS_CSV = "Save it as .xlsx or CSV."
_FORMATS = {
    (".cps",): ("a COPASI file", "In COPASI choose File > Export SBML."),
    (".pdf",): ("a PDF", f"{_AS_TEXT}, or run pdftotext -layout on it; the paper's .tex source reads best."),
    (".docx", ".odt"): (
        "a word processor's document",
        "Run pandoc FILE -s -o paper.tex, or copy its equations into a .txt file.",
    ),
    (".doc", ".rtf"): ("a word processor's document", f"{_AS_TEXT}, in Word's linear format."),
    (".xls", ".xlsb", ".ods", ".numbers"): ("a spreadsheet", _AS_CSV),
    (".ipynb",): ("a Jupyter notebook", "Run jupyter nbconvert --to script on it, and then derive import."),
    (".rmd", ".qmd"): ("an R Markdown document", "Run knitr::purl on it, and then derive import."),
    (".mlx",): ("a MATLAB live script", "Save it as a .m file."),
    (".sbproj",): ("a SimBiology project", "Export the model with sbmlexport."),
    (".ant", ".antimony"): ("an Antimony model", _AS_SBML),
    (".cellml",): ("a CellML model", "Convert it to SBML, as Antimony can."),
    (".sedml", ".sedx"): ("a SED-ML experiment", "Give the SBML file that it names."),
    (".mdl", ".stmx", ".xmile", ".itmx"): ("a Vensim or Stella model", f"{_AS_TEXT}, as dS/dt = ..."),
    (".mmd", ".ode", ".jl", ".nb", ".wl", ".mw", ".stan"): (
        "another program's model",
        f"{_AS_TEXT}, as dS/dt = ...",
    ),
    (".png", ".jpg", ".jpeg"): ("a picture", "Type its equations into a .txt file."),
}


def refuse_foreign_format(path: Path) -> None:
    for suffixes, (what, remedy) in _FORMATS.items():
        if path.suffix.lower() in suffixes:
            message = f"this is {what} ({path.suffix}), which derive does not read"
            raise DeriveError("E101", message, remedy, str(path))
