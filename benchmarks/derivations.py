"""Every derivation of each catalogue model, and what FLINT saves."""

import sympy as sp

import derive
from benchmarks.measure import best_of, header, in_fresh_process, row
from derive import catalogue
from derive.algebra.polynomial import Ring, irreducible

_SCRIPT = """
    import time, warnings, derive
    from derive.report.topics import chosen_topics, sections
    warnings.simplefilter("ignore")
    model = derive.load({name!r})
    start = time.perf_counter()
    list(sections(derive.analyse(model), chosen_topics(model)))
    result = time.perf_counter() - start
"""


def main() -> None:
    header("model", "derivations, s", "MB")
    for name in catalogue.NAMES:
        _, megabytes, seconds = in_fresh_process(_SCRIPT.format(name=name))
        row(name, seconds, megabytes)

    index = derive.analyse(derive.load("kenya")).sensitivity["mu_v"]

    def with_flint() -> object:
        return [irreducible(part) for part in Ring([index]).fraction(index)]

    ours, theirs = best_of(with_flint)[0], best_of(lambda: sp.factor(index), 2)[0]
    header("factoring an index of kenya", "python-flint, ms", "sympy, ms", "ratio")
    row("mu_v", 1e3 * ours, 1e3 * theirs, theirs / ours)
