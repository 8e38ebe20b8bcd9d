"""The topics of `derive show`. Each makes one section, which every output format is drawn from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from derive.analysis import Analysis
from derive.errors import DeriveError, listed, suggestion
from derive.model import Model
from derive.report.document import Section
from derive.report.quantities import Quantities
from derive.report.topics import control, declared, threshold


@dataclass(frozen=True)
class Topic:
    """`usual` says whether it is shown when no topic is named."""

    title: str
    fill: Callable[[Section, Quantities], None]
    usual: Callable[[Model], bool]


def _always(model: Model) -> bool:
    return True


def _on_request(model: Model) -> bool:
    return False


def _has_threshold(model: Model) -> bool:
    """A control problem need not be an epidemic."""
    return model.control is None or model.infected is not None


def _has_control(model: Model) -> bool:
    return model.control is not None


TOPICS = {
    "model": Topic("Model", declared.model, _always),
    "dfe": Topic("Disease-free equilibrium", threshold.dfe, _has_threshold),
    "split": Topic("New infections and transitions", threshold.split, _has_threshold),
    "conditions": Topic("Conditions of the threshold theorem", threshold.conditions, _has_threshold),
    "r0": Topic("Basic reproduction number", threshold.r0, _has_threshold),
    "types": Topic("Type reproduction numbers", threshold.types, _has_threshold),
    "critical": Topic("Where R0 = 1", threshold.critical, _on_request),
    "sensitivity": Topic("Sensitivity indices of R0", threshold.sensitivity, _has_threshold),
    "jacobian": Topic("Jacobian", threshold.jacobian, _has_threshold),
    "eigenvalues": Topic("Eigenvalues at the DFE", threshold.eigenvalues, _has_threshold),
    "control": Topic("Pontryagin's conditions", control.control, _has_control),
}
_ALIASES = {"f": "split", "v": "split", "ngm": "split", "indices": "sensitivity"}


def chosen_topics(model: Model, names: Iterable[str] = ()) -> list[str]:
    topics = [_ALIASES.get(name.lower(), name.lower()) for name in names]
    for name in topics:
        if name not in TOPICS:
            remedy = f"{suggestion(name, TOPICS)}The topics are {listed(TOPICS, 30)}."
            raise DeriveError("E140", f"'{name}' is not a topic", remedy)
    return list(dict.fromkeys(topics)) or [name for name, topic in TOPICS.items() if topic.usual(model)]


def sections(
    analysis: Analysis, topics: Iterable[str], quantities: Quantities | None = None
) -> Iterator[Section]:
    """One for each topic. A reason why several cannot be derived is given once, and each note once."""
    quantities = quantities or Quantities(analysis)
    said: set[str] = set()
    for name in topics:
        section = Section(TOPICS[name].title)
        try:
            TOPICS[name].fill(section, quantities)
        except DeriveError as error:
            if str(error) in said:
                continue
            said.add(str(error))
            section = Section(section.title, error=error)
        section.notes = [note for note in analysis.notes if note not in said]
        said.update(section.notes)
        yield section
