"""Right, asked or wrong: the infected states and R0 of generated models, each written in several ways."""

import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.measure import header, row

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from generated_models import WRITINGS, blueprint, judge  # noqa: E402


def _outcomes(seed: int) -> tuple[bool, list[str]]:
    made = blueprint(seed)
    return "predators" in made.parts, [judge(made, writing) for writing in WRITINGS]


def main() -> None:
    seeds = range(int(os.environ.get("MODELS", 2000)))
    counts: dict[str, Counter[str]] = {writing.__name__: Counter() for writing in WRITINGS}
    predators, asked_otherwise, differing = 0, 0, 0
    with ProcessPoolExecutor() as pool:
        for seed, (has_predator, outcomes) in zip(
            seeds, pool.map(_outcomes, seeds, chunksize=5), strict=True
        ):
            predators += has_predator
            asked_otherwise += "asked" in outcomes and not has_predator
            differing += len(set(outcomes)) > 1
            for (name, count), outcome in zip(counts.items(), outcomes, strict=True):
                count[outcome if outcome in ("right", "asked") else "wrong"] += 1
                if outcome != "right" and (outcome != "asked" or not has_predator):
                    print(f"seed {seed}, {name}: {outcome}", flush=True)
    header("writing", "right", "asked", "wrong or refused")
    for name, count in counts.items():
        row(name.replace("_", " "), count["right"], count["asked"], count["wrong"])
    print(f"\n{predators} models have a predator; {asked_otherwise} others were asked about.")
    print(f"{differing} had outcomes that differ among their writings.")
