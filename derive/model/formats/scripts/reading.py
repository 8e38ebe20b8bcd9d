"""Finds the system that a script solves, and makes a model of it with the script's names, values and start."""

from __future__ import annotations

import ast
import contextlib
import logging
import re
import warnings
from pathlib import Path

import sympy as sp

from derive.algebra.trees import substitute, symbols_in
from derive.errors import DeriveError, DeriveWarning, listed
from derive.model.formats.choices import chosen
from derive.model.formats.limits import read_in_time
from derive.model.formats.scripts.files import Files
from derive.model.formats.scripts.ledger import TIME, Ledger, Tidied
from derive.model.formats.scripts.solvers import Problem, Tracer
from derive.model.formats.scripts.values import Function, Unknown, Untranslatable, Value
from derive.model.formats.scripts.variables import Stop
from derive.model.model import Model, model_from
from derive.model.source import Source

_LOG = logging.getLogger(__name__)
_TIME_NAMES = re.compile(r"_?(?:t|tt|time|times|~0)|_", re.IGNORECASE)
_REMEDY = "Rewrite this line as arithmetic on the states, the time and constants; or write the model as TOML."


def read_script(path: Path, choice: str = "") -> Model:
    return read_in_time(path, lambda: _Script(path).model(choice))


class _Script:
    def __init__(self, path: Path) -> None:
        self._path, self._files = path, Files(path)
        self._tracer = Tracer(self._files.language, self._files.neighbour)

    def _where(self, line: int) -> str:
        return self._files.place(line).partition("\n")[0]

    def _refusal(self, error: Untranslatable) -> DeriveError:
        message = f"the right-hand side cannot be translated: {error.why}"
        return DeriveError("E152", message, _REMEDY, self._files.place(error.line))

    def model(self, choice: str) -> Model:
        groups: dict[object, list[Problem]] = {}
        for problem in self._problems():
            groups.setdefault(self._key(problem), []).append(problem)
        firsts = [group[0] for group in groups.values()]
        options = [
            (x.name, f"{listed(x.names) or 'not translated'}, at {self._where(x.line)}") for x in firsts
        ]
        problem, *again = list(groups.values())[chosen(self._path, choice, options, "models")]
        if problem.error:
            raise self._refusal(problem.error)
        if lines := sorted({x.line for x in again} - {problem.line}) or [x.line for x in again][:1]:
            problem.remarks[problem.line] = (
                f"this call gives the values; the solver is called again at {listed(map(self._where, lines))}"
            )
        try:
            fields = self._fields(problem, self._tracer.ledger)
        except Untranslatable as error:
            raise self._refusal(error) from None
        except (
            TypeError,
            ValueError,
            ZeroDivisionError,
        ) as error:  # sympy's, once the numbers are written in
            raise self._refusal(Untranslatable(f"this has no meaning: {error}", problem.line)) from None
        for line, remark in sorted((self._tracer.remarks | problem.remarks).items()):
            warnings.warn(f"{self._where(line)}: {remark}.", DeriveWarning, stacklevel=2)
        source = self._files.sources[0]
        return model_from(fields, Source(source.path, source.text), names_must_be_declared=True)

    def _key(self, problem: Problem) -> object:
        """The same for calls that differ only in their values."""
        if problem.error:
            return problem.error.why, problem.error.line
        ledger = self._tracer.ledger
        shapes = {x: sp.Symbol(f"~{k}") for k, x in enumerate([TIME, *problem.states])}
        varying = set(shapes)
        for x in ledger.reached_from(problem.rates):
            formula = ledger.quantities[x].formula
            if formula is not None and symbols_in(formula) & varying:
                varying.add(x)
                shapes[x] = sp.Symbol(f"~{hash(substitute(formula, shapes))}")
            else:
                shapes[x] = sp.Symbol("constant")
        return tuple(substitute(rate, shapes) for rate in problem.rates)

    def _problems(self) -> list[Problem]:
        """Those that the script solves; else that its functions would, if called; else its right-hand sides."""
        tracer, body = self._tracer, self._files.statements
        try:
            tracer.run(body, tracer.top)
            functions = [x for x in tracer.top.values.values() if isinstance(x, Function)]
            for function in functions:
                if not tracer.problems:
                    self._try_calling(function)
        except Stop as stop:
            if not tracer.problems:
                raise DeriveError(stop.code, stop.why, _REMEDY, self._files.place(stop.line)) from None
            return tracer.problems
        return tracer.problems or self._right_hand_sides(functions)

    def _try_calling(self, function: Function) -> None:
        line = function.body[0].lineno if function.body else 0
        unset = (x for x in function.names if x not in function.defaults)
        given: dict[str, Value] = {
            x: Unknown(x, f"the script never calls {function.name}", line, True) for x in unset
        }
        with contextlib.suppress(Untranslatable):
            self._tracer.call(function, [], given)

    def _right_hand_sides(self, functions: list[Function]) -> list[Problem]:
        tracer, found = self._tracer, []
        for function in functions:
            order = [bool(_TIME_NAMES.fullmatch(name)) for name in function.names[:2]]
            if sum(order) != 1 or len(order) < 2 or not function.body:
                continue
            tracer.line = line = function.body[0].lineno
            unset = {
                x: Unknown(x, f"no solver is called with {function.name}", line, True)
                for x in function.names[2:]
            }
            passed = {
                x: tracer.top.values.get(x, unknown)
                for x, unknown in unset.items()
                if x not in function.defaults
            }
            try:
                found.append(tracer.problem(function, None, [], passed, time_first=order[0]))
            except Stop as stop:
                raise DeriveError(stop.code, stop.why, _REMEDY, self._files.place(stop.line)) from None
            if taken := [x for x in passed if x in tracer.top.values]:
                found[-1].remarks[line] = (
                    f"no solver is called, so {listed(taken)} are taken from the script's variables"
                )
        if not found:
            remedy = "It should call a solver such as odeint, ode or ode45, or define a function of (t, y)."
            if any(isinstance(x, ast.ImportFrom) and x.module == "derive" for x in self._files.statements):
                remedy = "This is one of derive's own Python models: convert it with derive export."
            raise DeriveError(
                "E151", "the script holds no system of differential equations", remedy, str(self._path)
            )
        return [x for x in found if len(x.states) > 1] or found

    def _fields(self, problem: Problem, ledger: Ledger) -> dict[str, object]:
        first, last = problem.times or (sp.S.Zero, sp.S.Zero)
        is_timed = (ledger.number(last - first) or 0) > 0
        tidy = Tidied(
            ledger,
            problem.states,
            problem.names,
            problem.rates,
            [*(problem.start or ()), *[first, last] * is_timed],
        )
        equations = dict(zip(tidy.states, map(tidy, problem.rates), strict=True))
        definitions = tidy.definitions
        if (
            is_timed
            and ledger.number(first)
            and TIME in symbols_in(*equations.values(), *definitions.values())
        ):
            problem.remarks[problem.line] = (
                f"the run starts at time {tidy(first)}, which is the model's t = 0"
            )
            later = {TIME: TIME + tidy(first)}
            equations, definitions = (
                {x: substitute(f, later) for x, f in table.items()} for table in (equations, definitions)
            )
        parameters: dict[sp.Symbol, dict[str, object]] = {}
        for x, (formula, quantity) in tidy.parameters.items():
            is_negative = quantity.formula is not None and (ledger.number(quantity.formula) or 0) < 0
            parameters[x] = {
                "value": formula,
                "description": self._comment(quantity.line) if formula is not None else "",
            }
            parameters[x] |= {"domain": "real"} if is_negative else {}
            if formula is None and quantity.line:
                text = f"{self._where(quantity.line)}: {x} is left with no value: {quantity.why_unknown}."
                warnings.warn(text, DeriveWarning, stacklevel=2)
        if unset := [
            x for x, (formula, quantity) in tidy.parameters.items() if formula is None and not quantity.line
        ]:
            warnings.warn(f"{self._path} gives no value to {listed(unset, 30)}.", DeriveWarning, stacklevel=2)
        start = dict(zip(tidy.states, problem.start or (), strict=False))
        _LOG.info(
            "read %s, as it is solved at %s", problem.name or "the right-hand side", self._where(problem.line)
        )
        return {
            "name": self._path.stem,
            "source": self._path.name,
            "equations": equations,
            "definitions": definitions,
            "parameters": parameters,
            "initial": {x: tidy(value) for x, value in start.items()},
            "states": {
                x: {"domain": "real"} for x, value in start.items() if (ledger.number(value) or 0) < 0
            },
            "until": tidy(last - first) if is_timed else None,
        }

    def _comment(self, line: int) -> str:
        """What follows a line that assigns one name."""
        code, _, comment = (
            self._files.place(line)
            .partition("\n")[2]
            .partition("%" if self._files.language == "matlab" else "#")
        )
        return (
            comment.strip("#% \t")
            if len(re.findall(r"=|<-|['\"] ?:", code)) == 1 and "," not in code.rstrip(", ")
            else ""
        )
