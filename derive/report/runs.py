"""A simulation as a section of a report."""

from __future__ import annotations

import warnings

import numpy as np

from derive.errors import DeriveWarning
from derive.model import Model
from derive.numerics.simulation import Run, run_and_cautions
from derive.report import plots
from derive.report.document import Cell, Figure, Section, Table


def simulated(model: Model, times: np.ndarray) -> tuple[Run, Section]:
    run, cautions = run_and_cautions(model, times)
    for text in cautions:
        warnings.warn(text, DeriveWarning, stacklevel=2)
    rows: list[list[Cell]] = [
        [x, float(y[-1]), float(y.max()), float(run.t[y.argmax()])]
        for x, y in zip(model.states, run.y.T, strict=True)
    ]
    section = Section("Simulation", notes=cautions)
    section.blocks = [
        f"From t = 0 to {run.t[-1]:g}, on the compiled kernel: {run.method}, {run.steps} steps.",
        Figure(
            "trajectories",
            lambda: plots.trajectories(model, run),
            "The states over time, by population and by size.",
        ),
        Table(["state", "final", "largest reported", "at t"], rows),
    ]
    return run, section
