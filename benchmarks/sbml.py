"""Other people's models: each SBML file in the folder $SBML_MODELS, against libRoadRunner."""

import os
import time
import warnings
from pathlib import Path

import numpy as np
import roadrunner

import derive
from benchmarks.measure import header, row


def _difference(path: Path, model: derive.Model) -> float:
    """The largest over 100 units of time, relative to each state's largest value."""
    runner, run = roadrunner.RoadRunner(str(path)), derive.simulate(model, np.linspace(0, 100, 101))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-12, 1e-16
    runner.integrator.maximum_num_steps = 10**6
    species = runner.model.getFloatingSpeciesIds()
    as_amount = {x for x in species if runner.getHasOnlySubstanceUnits(x)}
    runner.timeCourseSelections = [f"[{x}]" if x in species and x not in as_amount else x for x in run.states]
    theirs = np.array(runner.simulate(0, 100, 101))
    return float((abs(run.y - theirs) / abs(theirs).max(axis=0).clip(1e-30)).max())


def main() -> None:
    if "SBML_MODELS" not in os.environ:
        print("Skipped: set SBML_MODELS to a folder of SBML files.")
        return
    warnings.simplefilter("ignore", derive.DeriveWarning)
    header("file", "R0", "seconds to it", "difference from libRoadRunner")
    for path in sorted(Path(os.environ["SBML_MODELS"]).glob("*.xml")):
        start = time.perf_counter()
        a = derive.analyse(derive.load(path))
        try:
            r0 = f"{a.value(a.r0):.6g}"
        except derive.DeriveError as error:
            r0 = error.code
        row(path.stem, r0, time.perf_counter() - start, _difference(path, a.model))
