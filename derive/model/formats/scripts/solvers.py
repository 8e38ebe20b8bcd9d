"""Recognises the calls of ODE solvers, and traces each one's right-hand side with a symbol for every state."""

from __future__ import annotations

import ast
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import sympy as sp

from derive.errors import listed
from derive.model.formats.scripts.calls import completed
from derive.model.formats.scripts.ledger import TIME
from derive.model.formats.scripts.statements import Statements
from derive.model.formats.scripts.values import (
    Array,
    Builtin,
    Function,
    Items,
    Keywords,
    Language,
    Span,
    Unknown,
    Untranslatable,
    Value,
    entries_of,
    items_of,
)

MAX_GUESSED_STATES = 60
MAX_SOLVER_CALLS = 20

_DESOLVE = "ode lsoda lsode lsodes lsodar vode radau rk rk4 euler daspk ode.1D ode.band"
_MATLAB = "ode45 ode23 ode113 ode78 ode89 ode15s ode23s ode23t ode23tb"
# Each solver's arguments: the function f, the start y, the times, and `args` for f.
_SIGNATURES: dict[Language, dict[str, dict[str, str]]] = {
    "python": {
        "odeint": {"func": "f", "y0": "y", "t": "times", "args": "args"},
        "solve_ivp": {"fun": "f", "t_span": "times", "y0": "y"},
        "ode": {"f": "f"},
    },
    "r": dict.fromkeys(_DESOLVE.split(), {"y": "y", "times": "times", "func": "f", "parms": "parms"}),
    "matlab": {
        **dict.fromkeys(_MATLAB.split(), {"f": "f", "times": "times", "y": "y", "options": "options"}),
        "lsode": {"f": "f", "y": "y", "times": "times"},
    },
}
_STEPPER = "scipy.integrate.ode"  # marks the objects of that class
_OF_DELAYS = ("dede", "dde23", "ddesd", "ddeint")
_CHANGE_THE_MODEL = ("events", "forcings", "mass", "dllname", "res")


@dataclass
class Problem:
    """What one call of a solver integrates, or why that cannot be told."""

    name: str
    line: int
    states: list[sp.Symbol] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    rates: list[sp.Expr] = field(default_factory=list)
    start: list[sp.Expr] | None = None
    times: tuple[sp.Expr, sp.Expr] | None = None
    remarks: dict[int, str] = field(default_factory=dict)
    error: Untranslatable | None = None


class Tracer(Statements):
    """`neighbour` gives the statements of another of the script's files, by its function's name."""

    def __init__(self, language: Language, neighbour: Callable[[str], Sequence[ast.stmt]]) -> None:
        super().__init__(language)
        self.problems: list[Problem] = []
        self._neighbour = neighbour
        self._traces = 0

    def not_assigned(self, name: str, is_called: bool) -> Value:
        if self.language == "matlab" and is_called and (body := self._neighbour(name)):
            self._block([x for x in body if isinstance(x, ast.FunctionDef)], self.top)
            own = next((x.name for x in body if isinstance(x, ast.FunctionDef)), "")
            if (
                self.top.parent and own in self.top.parent.values
            ):  # the file's name counts, and not the function's
                return self.top.parent.values.setdefault(name, self.top.parent.values[own])
        return super().not_assigned(name, is_called)

    def library_call(self, function: Builtin, arguments: list[Value], keywords: Keywords) -> Value:
        name, receiver = function.name, function.receiver
        if name == "@" and isinstance(arguments[0], str):
            return self.look_up(arguments[0], self.frames[-1] if self.frames else self.top, True)
        if name == "feval" and arguments:
            return self.call(self._resolved(arguments[0]), arguments[1:], {})
        if name in ("sapply", "lapply", "vapply") and len(arguments) > 1:
            found = [self.call(arguments[1], [x], {}) for x in self.members(arguments[0])]
            return (
                Items(tuple(found)) if name == "lapply" else self.wrapped(self.entries(Items(tuple(found))).T)
            )
        if name in _OF_DELAYS:
            error = Untranslatable(
                f"{name} solves equations with delays, which derive does not handle", self.line
            )
            self.problems.append(Problem(name, self.line, error=error))
        elif isinstance(receiver, Items) and _STEPPER in receiver.names:
            return self._stepped(name, receiver, arguments)
        elif name in _SIGNATURES[self.language] and receiver is None and not self.in_rates:
            return self._solver_call(name, arguments, keywords)
        return super().library_call(function, arguments, keywords)

    def _resolved(self, function: Value) -> Value:
        return self.library_call(Builtin("@"), [function], {}) if isinstance(function, str) else function

    def _stepped(self, method: str, solver: Items, arguments: list[Value]) -> Value:
        """scipy's class `ode`, which is set up by its methods."""
        parts = solver.as_dict()
        if method in ("integrate", "successful"):
            self._solve(parts["f"], parts["y"], None, self.members(parts["args"]), {}, True)
            raise Untranslatable("it is a result of the solver")
        if method == "set_initial_value":
            parts["y"] = arguments[0]
        elif method == "set_f_params":
            parts["args"] = Items(tuple(arguments))
        self._change(
            solver, changed := items_of(parts, "object"), self.frames[-1] if self.frames else self.top
        )
        return changed

    def _solver_call(self, solver: str, arguments: list[Value], keywords: Keywords) -> Value:
        signature = _SIGNATURES[self.language][solver]
        keywords = completed(keywords, list(signature)) if self.language == "r" else keywords
        free = [name for name in signature if name not in keywords]
        given = {
            signature.get(x, x): value
            for x, value in [*zip(free, arguments, strict=False), *keywords.items()]
        }
        function = self._resolved(given.get("f"))
        if solver == "ode" and self.language == "python":
            return items_of({"f": function, "y": None, "args": Items(), _STEPPER: None}, "object")
        options = given.get("options")
        used = [
            x
            for x in _CHANGE_THE_MODEL
            if (options.as_dict() if isinstance(options, Items) else given).get(x) is not None
        ]
        if used == ["events"] and self.language != "r":
            self.remarks[self.line] = "the solver's events, which only stop it or take readings, are left out"
        elif used:
            error = Untranslatable(f"the solver is given {used[0]}, which is not translated", self.line)
            self.problems.append(Problem(getattr(function, "name", ""), self.line, error=error))
            raise error
        more: list[Value] = arguments[len(free) :] if self.language == "matlab" else []
        passed: dict[str, Value] = {}
        if self.language == "r":
            more = [given.get("parms")]
            passed = {
                x: given[x]
                for x in (function.names[3:] if isinstance(function, Function) else ())
                if x in given
            }
        elif isinstance(extra := given.get("args"), Unknown) and isinstance(function, Function):
            more = [replace(extra, name=name) for name in function.names[2:]]
        elif extra is not None:
            more = [extra] if isinstance(extra, sp.Basic) else self.members(extra)
        time_first = (
            solver not in ("odeint", "lsode") or self.language == "r" or given.get("tfirst") == sp.true
        )
        self._solve(function, given.get("y"), given.get("times"), more, passed, time_first)
        raise Untranslatable("it is a result of the solver")

    def _solve(
        self,
        function: Value,
        start: Value,
        times: Value,
        more: list[Value],
        passed: Keywords,
        time_first: bool,
    ) -> None:
        self.solver_calls += 1
        if len(self.problems) < MAX_SOLVER_CALLS:
            problem = self.problem(function, start, more, passed, time_first)
            problem.times = self._ends(times)
            self.problems.append(problem)

    def _ends(self, times: Value) -> tuple[sp.Expr, sp.Expr] | None:
        if isinstance(times, Span):
            return times.first, times.first + times.step * (times.count - 1)
        if (
            isinstance(times, Array | Items)
            and (found := self.members(times) if isinstance(times, Items) else self.flat(times))[1:]
        ):
            return (
                (found[0], found[-1])
                if isinstance(found[0], sp.Expr) and isinstance(found[-1], sp.Expr)
                else None
            )
        return None

    def problem(
        self, function: Value, start: Value, more: list[Value], passed: Keywords, time_first: bool
    ) -> Problem:
        """With no start, the number of states is the least for which the function gives as many rates."""
        problem = Problem(getattr(function, "name", ""), self.line)
        names = list(start.names) if isinstance(start, Array | Items) else []
        try:
            problem.start = [self.number(x) for x in self.flat(self._with_named_gaps(start))]
        except Untranslatable as error:
            problem.remarks[error.line or self.line] = f"the start is left out: {error.why}"
            names = _names_of_rates(function) if self.language == "r" else []
        known = len(problem.start or names)
        errors = []
        for count in [known] if known else range(1, MAX_GUESSED_STATES + 1):
            try:
                self._trace(problem, function, count, names, more, passed, time_first)
            except Untranslatable as error:
                errors.append(Untranslatable(error.why, error.line or problem.line, error.of_size))
            else:
                return problem
        problem.error = min(reversed(errors), key=lambda error: error.of_size)
        return problem

    def _with_named_gaps(self, start: Value) -> Value:
        """An entry that is not known can still be a parameter."""
        if start is None or (self.language == "r" and isinstance(start, Items) and not start.names):
            raise Untranslatable("it is not known")
        return self.named("start", start) if isinstance(start, Items) else start

    def _trace(
        self,
        problem: Problem,
        function: Value,
        count: int,
        names: list[str],
        more: list[Value],
        passed: Keywords,
        time_first: bool,
    ) -> None:
        self._traces += 1
        states = [sp.Symbol(f"#state {k} of {self._traces}") for k in range(count)]
        vector = Array(entries_of(states, (-1, 1) if self.language == "matlab" else (-1,)), tuple(names))
        before, outer, line = self._state(self.top), self.remarks, self.line
        self.in_rates, self.rates_depth, self.remarks, self.overwritten = True, len(self.frames), {}, {}
        is_negative = any((self.ledger.number(x) or 0) < 0 for x in problem.start or ())
        self.populations = set() if is_negative else set(states)
        self.lasting = [*more, *passed.values(), *(x for values in before.values() for x in values.values())]
        try:
            result = self.call(function, [*((TIME, vector) if time_first else (vector, TIME)), *more], passed)
            if (
                isinstance(result, Items)
                and result.values
                and (self.language == "r" or result.kind == "outputs")
            ):
                result = result.values[0]  # the others are only reported
            if isinstance(result, Unknown):
                raise result.error()
            rates = [
                self.number(x) for x in self.entries(result).ravel("C" if self.language == "python" else "F")
            ]
            remarks = self.remarks
        except (TypeError, ValueError, IndexError) as error:
            raise Untranslatable(f"this has no meaning: {error}") from None
        finally:
            self.in_rates, self.remarks, self.line = False, outer, line
            self._restore(before)
        if len(rates) != count:
            raise Untranslatable(f"the function gives {len(rates)} rates for {count} states", of_size=True)
        used = set(self.ledger.reached_from(rates))
        for x in used:
            if x in self.overwritten:
                message = (
                    f"{self.ledger.quantities[x].name} is changed for the next call of the right-hand side"
                )
                raise Untranslatable(message, self.overwritten[x])
        formulas = [*rates, *(f for x in used if (f := self.ledger.quantities[x].formula) is not None)]
        if any(formula.has(sp.nan, sp.zoo) for formula in formulas):
            raise Untranslatable("a rate is never assigned, or is not a number", of_size=True)
        problem.states, problem.rates = states, rates
        problem.remarks |= remarks
        aliases = defaultdict(list)
        for x, quantity in self.ledger.quantities.items():
            if isinstance(quantity.formula, sp.Symbol):
                aliases[self.ledger.meaning(x)].append(
                    (quantity.invented, x not in used, quantity.order, quantity.name)
                )
        problem.names = [
            name or (min(aliases[x])[-1] if aliases[x] else self._name_of(problem, k))
            for k, (x, name) in enumerate(zip(states, names or [""] * count, strict=True))
        ]
        stems = [_stem_of_rate(self.ledger.quantities[x].name) if x in used else "" for x in rates]
        if sorted(stems) == sorted(problem.names) and stems != problem.names:
            problem.remarks[problem.line] = (
                f"the states are in the order {listed(problem.names)}, and their rates in the order "
                f"{listed(stems)}. The solver pairs them by position, and so does the model"
            )

    def _name_of(self, problem: Problem, k: int) -> str:
        """For a state that the right-hand side gives no name: that of its rate dSdt, or of its start S0."""
        quantities = self.ledger.quantities
        rate, start = (quantities.get(x[k]) if x else None for x in (problem.rates, problem.start))
        if rate and (stem := _stem_of_rate(rate.name)):
            return stem
        if start and not start.invented and (named := re.fullmatch(r"(.+?)[_.]?(?:0|init\w*)", start.name)):
            return named[1]
        return f"y_{k + self.base}"


def _stem_of_rate(name: str) -> str:
    found = re.fullmatch(r"d_?(.+?)[_.]?dt|(.+?)[_.]?dot|d[_.]?([A-Z].*|[a-z]\d?)", name)
    return "".join(found.groups("")) if found else ""


def _names_of_rates(function: Value) -> list[str]:
    """S and I, for an R function that returns c(dS, dI). They are the names that its start would have had."""
    calls = [x for node in getattr(function, "body", ()) for x in ast.walk(node) if isinstance(x, ast.Call)]
    for call in reversed(calls):
        stems = [_stem_of_rate(getattr(x.value, "id", "")) for x in call.keywords]
        if getattr(call.func, "id", "") == "c" and stems and all(stems):
            return stems
    return []
