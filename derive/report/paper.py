"""The whole report: every derivation that applies, in a paper's order, and then the numerical results."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from derive.analysis import Analysis
from derive.errors import DeriveError, DeriveWarning
from derive.model import Model
from derive.numerics.simulation import Run
from derive.report.document import Figure, Formula, Section
from derive.report.flow_diagram import flow_blocks
from derive.report.quantities import Quantities
from derive.report.runs import simulated
from derive.report.topics import TOPICS, chosen_topics, sections
from derive.silence import silenced

_SECONDS_TO_SOLVE = 30.0
_MOST_CONTROLS_TO_COMPARE = 3  # where no strategies are named


def _optimum(model: Model) -> Section:
    from derive.numerics.control.solution import optimise
    from derive.report.solutions import overlay, solution_section

    found = optimise(model, budget=_SECONDS_TO_SOLVE)
    section = solution_section(found)
    section.blocks.append(
        Figure("controls", partial(overlay, {"": found}, found.controls), "The optimal controls.")
    )
    return section


def _strategies(model: Model) -> Section:
    from derive.numerics.control.strategies import compare_strategies
    from derive.report.solutions import comparison_section, overlay

    assert model.control
    whole = model.control.strategies or len(model.controls) <= _MOST_CONTROLS_TO_COMPARE
    named = None if whole else {"all": model.controls, **{u.name: [u] for u in model.controls}}
    comparison = compare_strategies(model, named, budget=_SECONDS_TO_SOLVE)
    section, solved = comparison_section(comparison), {x.name: x.solution for x in comparison.strategies}
    first = comparison.strategies[0].solution
    section.blocks += [
        Figure(
            "strategy-controls", partial(overlay, solved, first.controls), "The controls of each strategy."
        ),
        Figure("strategy-states", partial(overlay, solved, first.states), "The states under each strategy."),
    ]
    return section


class Paper:
    """Iterating derives the sections one by one; `titles` are known beforehand. `run` is the simulation, if it ran."""

    def __init__(self, analysis: Analysis, times: np.ndarray) -> None:
        self._analysis, self._times, model = analysis, times, analysis.model
        self._topics = chosen_topics(model, ["all"])
        self._numeric: dict[str, tuple[str, Callable[[Model], Section]]] = {
            "simulation": ("Simulation", self._simulation)
        }
        if model.control:
            self._numeric |= {
                "optimum": ("Optimal control", _optimum),
                "strategies": ("Strategies", _strategies),
            }
        self.titles = [
            *(TOPICS[name].title for name in self._topics),
            *(title for title, _ in self._numeric.values()),
        ]
        self.run: Run | None = None

    def _simulation(self, model: Model) -> Section:
        self.run, section = simulated(model, self._times)
        return section

    def __iter__(self) -> Iterator[Section]:
        quantities = Quantities(self._analysis)
        derived = sections(self._analysis, self._topics, quantities, every=True)
        for name in self._topics:
            # Nobody asked for a change of variables, so its caution stays in its own section.
            with silenced(DeriveWarning) if name == "rescaled" else nullcontext():
                section = next(derived)
            if section.key == "model":
                after = 1 + max(k for k, block in enumerate(section.blocks) if isinstance(block, Formula))
                section.blocks[after:after] = flow_blocks(quantities)
            yield section
        for key, (title, make) in self._numeric.items():
            try:
                yield replace(make(self._analysis.model), status="numeric", key=key)
            except DeriveError as error:
                yield Section(title, error=error, key=key)
