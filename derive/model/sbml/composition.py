"""Flattens a model of the SBML package comp into one model, with libSBML. A submodel's x becomes SUBMODEL__x."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from derive.files import read_text
from derive.model.sbml.document import Refusals, open_document
from derive.model.source import Source

MOST_SUBMODELS = 2000
_DEEPEST = 40


def flattened(document: Any, source: Source) -> Any:
    import libsbml

    if document.getPlugin("comp") is None:
        return document
    _Count().of(document, source, document.getModel(), 0)
    document.setLocationURI(f"file:{Path(source.path).resolve().as_posix()}")
    options = libsbml.ConversionProperties()
    for name, value in (("flatten comp", True), ("leavePorts", False), ("performValidation", False)):
        options.addOption(name, value)
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        errors = [x for x in map(document.getError, range(document.getNumErrors())) if x.isError()]
        reason = " ".join(errors[-1].getMessage().split())[-400:] if errors else "libSBML gives no reason"
        raise Refusals(source).invalid(f"the submodels cannot be joined: {reason}", None)
    return document


class _Count:
    """Visits every submodel first, since libSBML opens any file that is named and cannot be interrupted."""

    def __init__(self) -> None:
        self._submodels = 0
        self._files: dict[Path, tuple[Any, Source]] = {}

    def of(self, document: Any, source: Source, model: Any, depth: int) -> None:
        parts = model.getPlugin("comp")
        for submodel in parts.getListOfSubmodels() if parts else ():
            self._submodels += 1
            self._named(document, source, submodel.getModelRef(), submodel, depth + 1)

    def _named(self, document: Any, source: Source, name: str, user: Any, depth: int) -> None:
        refuse, package = Refusals(source), document.getPlugin("comp")
        if self._submodels > MOST_SUBMODELS or depth > _DEEPEST:
            message = f"the model holds itself, or has over {MOST_SUBMODELS} submodels or {_DEEPEST} levels"
            raise refuse.invalid(message, user, "E104")
        if name in ("", document.getModel().getId()):
            self.of(document, source, document.getModel(), depth)
        elif package and (model := package.getModelDefinition(name)):
            self.of(document, source, model, depth)
        elif package and (external := package.getExternalModelDefinition(name)):
            self._named(*self._opened(external, source), external.getModelRef(), None, depth + 1)
        else:
            raise refuse.invalid(f"the submodel '{name}' is not declared", user, "E120")

    def _opened(self, external: Any, source: Source) -> tuple[Any, Source]:
        folder, name = Path(source.path).resolve().parent, external.getSource()
        path = (folder / name.removeprefix("file:")).resolve()
        if not (path.is_relative_to(folder) and path.is_file()):
            what, remedy = (
                f"a submodel in '{name}'",
                "Put that file in the model's folder, and name it from there.",
            )
            raise Refusals(source).unhandled(what, external, remedy)
        if path not in self._files:
            other = Source(str(path), read_text(path))
            self._files[path] = open_document(other), other
        return self._files[path]
