"""Models built from parts, whose infected states and R0 are known by construction, and several ways to write each.

The right answer uses nothing of derive: each part says what it leaves at the DFE and which of its flows are new
infections, and F and V are central differences of those flows.
"""

import random
import warnings
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import derive

t = sp.Symbol("t")
PERIOD = 40


@dataclass
class Blueprint:
    seed: int
    parts: list = field(default_factory=list)
    flows: list = field(default_factory=list)  # (source, target, rate, whether it is a new infection)
    values: dict = field(default_factory=dict)
    totals: dict = field(default_factory=dict)  # each population's name and members
    initial: dict = field(default_factory=dict)
    dfe: dict = field(default_factory=dict)
    infected: list = field(default_factory=list)
    growth: float = 0  # of a population that is taken in shares

    @property
    def definitions(self):
        return {total: sp.Add(*members) for total, members in self.totals.items()}

    @property
    def equations(self):
        terms = defaultdict(list)
        for source, target, rate, _ in self.flows:
            terms[source].append(-rate)
            terms[target].append(rate)
        return {x: sp.Add(*parts) for x, parts in terms.items() if x is not None}

    def matrices(self):
        """F and V as a function of time."""
        new = [sum(rate for _, y, rate, is_new in self.flows if is_new and y == x) for x in self.infected]
        rates = [self.equations[x] for x in self.infected]
        fixed = {x: value for x, value in {**self.values, **self.dfe}.items() if x not in self.infected}
        fixed |= {x: 0 for x in self.equations if x not in self.infected and x not in fixed}
        both = [sp.S(f).xreplace(self.definitions).xreplace(fixed) for f in [*new, *rates]]
        function, order, h = sp.lambdify([t, *self.infected], both, "math"), len(new), 1e-6

        def at(time):
            slopes = np.transpose(
                [np.subtract(function(time, *e), function(time, *-e)) for e in h * np.eye(order)]
            )
            F, J = slopes[:order] / (2 * h), slopes[order:] / (2 * h)
            return F, F - J + self.growth * np.eye(order)

        return at

    @property
    def r0(self):
        F, V = self.matrices()(0)
        return abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max()

    def multiplier(self, divisor):
        """Of the infection over one period, with F divided by this. It is 1 for the periodic threshold."""
        at, order = self.matrices(), len(self.infected)

        def rate(time, y):
            F, V = at(time)
            return ((F / divisor - V) @ y.reshape(order, order)).ravel()

        end = solve_ivp(rate, (0, PERIOD), np.eye(order).ravel(), "DOP853", rtol=1e-7, atol=1e-10).y[:, -1]
        return abs(np.linalg.eigvals(end.reshape(order, order))).max()


@dataclass
class _Hosts:
    S: sp.Symbol
    R: sp.Symbol
    N: sp.Symbol
    members: list
    exposed: dict  # each susceptible state's relative risk
    size: float = 0
    births: sp.Expr = 0  # for each parent


class _Builder:
    def __init__(self, seed):
        self.rng, self.made = random.Random(seed), Blueprint(seed)
        self.demography = self.rng.choice(
            ["recruited"] * 3 + ["closed"] * 2 + ["balanced", "logistic", "prey", "growing"]
        )
        self.made.parts.append(self.demography)
        self.by_frequency = self.demography == "growing" or self.rng.random() < 0.5
        self.is_plain = self.demography == "growing"  # only such rates as are proportional to the population

    def has(self, part, chance, possible=True):
        chosen = self.rng.random() < chance and possible
        self.made.parts += [part] * (chosen and part not in self.made.parts)
        return chosen

    def rate(self, name, low, high):
        symbol = sp.Symbol(f"{name}_{len(self.made.values)}")
        self.made.values[symbol] = float(f"{self.rng.uniform(low, high):.4g}")
        return symbol

    def value(self, expr):
        return float(sp.S(expr).xreplace(self.made.values))

    def flow(self, source, target, rate, is_new=False):
        self.made.flows.append((source, target, rate, is_new))

    def move(self, source, target, name, low, high):
        self.flow(source, target, (k := self.rate(name, low, high)) * source)
        return k

    def hosts(self, tag):
        S, R, N = sp.symbols(f"S{tag} R{tag} N{tag}")
        return _Hosts(S, R, N, [S, R], {S: 1})

    def course(self, hosts, tag):
        """One strain's states in one group: the first, the infectious with their weights, and all."""
        stages = [sp.Symbol(f"I{tag}_{k}") for k in range(self.rng.choice([1, 1, 2, 2, 3]))]
        self.made.parts += ["stages"] * (len(stages) > 1)
        infectious, states = {stages[-1]: 1}, list(stages)
        for k, (x, y) in enumerate(zip(stages, stages[1:], strict=False)):
            sigma = self.rate("sigma", 0.1, 0.5)
            if k == 0 and self.has("silent cases", 0.25):
                silent, p = sp.Symbol(f"A{tag}"), self.rate("p", 0.2, 0.8)
                self.flow(x, y, p * sigma * x)
                self.flow(x, silent, (1 - p) * sigma * x)
                self.move(silent, hosts.R, "gamma", 0.1, 0.4)
                infectious[silent] = self.rate("eta", 0.2, 0.9)
                states.append(silent)
            else:
                self.flow(x, y, sigma * x)
        self.move(stages[-1], hosts.R, "gamma", 0.1, 0.4)
        if self.has("deaths from disease", 0.3):
            dead = sp.Symbol(f"D{tag}") if self.demography != "closed" and self.has("counters", 0.5) else None
            self.move(stages[-1], dead, "alpha", 0.01, 0.05)
        if self.has("capped treatment", 0.1, not self.is_plain):
            self.flow(
                stages[-1], hosts.R, sp.Min(self.rate("h", 0.05, 0.2) * stages[-1], self.rate("beds", 1, 5))
            )
        hosts.members += states
        self.made.infected += states
        self.made.initial[stages[-1]] = self.rng.randint(1, 20)
        return stages[0], infectious

    def live(self, hosts, can_vaccinate):
        """Births, deaths and vaccination, and with them the DFE."""
        made, S, N = self.made, hosts.S, hosts.N
        mu = 0 if self.demography == "closed" else self.rate("mu", 0.01, 0.04)
        made.initial |= {S: self.rng.randint(200, 900), hosts.R: self.rng.choice([0, 0, 50])}
        turnover, vaccine = self.value(mu), None
        if self.has("vaccination", 0.3, can_vaccinate):
            V = sp.Symbol(f"V{S.name[1:]}")
            vaccine = V, self.move(S, V, "nu", 0.01, 0.1), self.move(V, S, "omega", 0.01, 0.1)
            hosts.members.append(V)
            hosts.exposed[V] = self.rate("leak", 0.1, 0.6)
        if self.has("waning", 0.4):
            self.move(hosts.R, S, "omega", 0.01, 0.1)
        hosts.size = sum(made.initial.get(x, 0) for x in hosts.members)
        for x in hosts.members if mu else ():
            self.flow(x, None, mu * x)
        if self.demography == "recruited":
            self.flow(None, S, recruits := self.rate("Lambda", 5, 20))
            hosts.size = self.value(recruits / mu)
        elif self.demography in ("logistic", "prey"):
            r, K = self.rate("r", 0.2, 0.6), self.rate("K", 500, 1500)
            parents = N if self.demography == "logistic" else S
            self.flow(None, S, r * parents * (1 - parents / K))
            hosts.size, hosts.births = self.value(K * (1 - mu / r)), (r, K, mu)
        elif mu:
            hosts.births = mu if self.demography == "balanced" else self.rate("b", 0.05, 0.08)
            self.flow(None, S, hosts.births * N)
            turnover = self.value(hosts.births)
            made.growth = turnover - self.value(mu)
        made.totals[N], made.dfe[S] = hosts.members, hosts.size
        if vaccine:
            V, nu, omega = vaccine
            made.dfe[V] = hosts.size * self.value(nu / (nu + omega + turnover))
            made.dfe[S] -= made.dfe[V]

    def contact(self, hosts):
        """A rate of contact for each pair."""
        return (
            self.rate("beta", 0.1, 0.9) / hosts.N if self.by_frequency else self.rate("beta", 0.0002, 0.001)
        )

    def vectors(self, hosts, infectious):
        """The force of their bites."""
        made, (M, L, W, A, total) = self.made, sp.symbols("M L W Aq Nv")
        members, mu = [M, L, W] if self.rng.random() < 0.5 else [M, W], self.rate("mu", 0.05, 0.15)
        made.infected += members[1:]
        made.initial |= {M: self.rng.randint(1000, 3000), W: 5}
        made.totals[total], kind = members, self.rng.choice(["recruited", "balanced", "aquatic"])
        for x in members:
            self.flow(x, None, mu * x)
        if kind == "aquatic":
            eggs, K, eta = (
                self.rate("phi", 2, 6),
                self.rate("K", 1000, 3000),
                self.move(A, M, "eta", 0.1, 0.2),
            )
            self.flow(None, A, eggs * total * (1 - A / K))
            made.dfe[A] = self.value(K * (1 - mu * (eta + self.move(A, None, "d", 0.1, 0.2)) / (eggs * eta)))
            made.dfe[M] = made.dfe[A] * self.value(eta / mu)
        else:
            self.flow(None, M, births := mu * total if kind == "balanced" else self.rate("Lambda", 100, 300))
            made.dfe[M] = made.initial[M] + 5 if kind == "balanced" else self.value(births / mu)
        if L in members:
            self.move(L, W, "sigma", 0.1, 0.3)
        self.flow(M, members[1], self.contact(hosts) * M * sum(k * x for x, k in infectious.items()), True)
        return self.contact(hosts) * W

    def water(self, infectious):
        B = sp.Symbol("B")
        self.flow(None, B, self.rate("xi", 0.5, 5) * next(iter(infectious)))
        self.move(B, None, "delta", 0.1, 0.5)
        self.made.infected.append(B)
        self.made.initial[B] = self.rng.choice([0, 300])
        return self.rate("beta", 0.01, 0.1) * B / (self.rate("K", 500, 2000) + B)

    def behaviour(self, hosts, case):
        """A factor on transmission that is 1 at the DFE."""
        x, kind = sp.Symbol("x"), self.rng.choice(["awareness", "imitation", "saturation", "lockdown"])
        self.made.parts.append(kind)
        if kind == "saturation":
            return 1 / (1 + self.rate("a", 0.01, 0.1) * case)
        if kind == "lockdown":
            return sp.Piecewise((1, case < self.rate("trigger", 20, 50)), (self.rate("open", 0.2, 0.6), True))
        self.made.initial[x] = 0.2
        if kind == "awareness":
            self.flow(None, x, self.rate("news", 0.01, 0.1) * case)
            self.move(x, None, "fade", 0.05, 0.2)
            return sp.exp(-self.rate("fear", 0.1, 1) * x)
        k = self.rate("k", 0.5, 2)
        self.flow(None, x, k * self.rate("risk", 0.01, 0.1) * case * x * (1 - x))
        self.flow(x, None, k * self.rate("cost", 0.01, 0.1) * x * (1 - x))
        return 1 - self.rate("care", 0.2, 0.8) * x

    def predator(self, hosts):
        P, (r, K, mu), a = sp.Symbol("P"), hosts.births, self.rate("a", 0.001, 0.003)
        e = self.rate("e", 0.3, 0.8) if self.rng.random() < 0.6 else 1
        self.flow(hosts.S, None, a * hosts.S * P)
        self.flow(None, P, e * a * hosts.S * P)
        prey = self.value(self.move(P, None, "d", 0.1, 0.9) / (e * a))
        self.made.initial[P] = 10
        if prey < hosts.size:
            self.made.dfe |= {hosts.S: prey, P: self.value((r * (1 - prey / K) - mu) / a)}

    def build(self):
        made = self.made
        groups = [self.hosts(tag) for tag in ("a", "b")[: 1 + self.has("patches", 0.25, not self.is_plain)]]
        strains = range(1 + self.has("strains", 0.2))
        courses = [[self.course(hosts, f"{hosts.S.name[1:]}{k}") for hosts in groups] for k in strains]
        for hosts in groups:
            self.live(hosts, can_vaccinate=self.demography != "prey")
        first, (entry, infectious) = groups[0], courses[0][0]
        case = next(iter(infectious))
        season = (
            1 + self.rate("eps", 0.1, 0.9) * sp.cos(2 * sp.pi * t / PERIOD) if self.has("seasons", 0.1) else 1
        )
        care = self.behaviour(first, case) if self.has("behaviour", 0.3, not self.is_plain) else 1
        for strain in courses:
            for hosts, (target, _) in zip(groups, strain, strict=True):
                force = sum(
                    self.contact(other) * sum(k * x for x, k in spreaders.items())
                    for other, (_, spreaders) in zip(groups, strain, strict=True)
                )
                if target == entry and self.has("vectors", 0.25, not self.is_plain):
                    force = self.vectors(hosts, infectious) + force * int(
                        len(groups) > 1 or self.rng.random() < 0.3
                    )
                if target == entry and self.has("shedding", 0.15, not self.is_plain):
                    force += self.water(infectious)
                risks = hosts.exposed | (
                    {hosts.R: self.rate("again", 0.1, 0.5)} if self.has("reinfection", 0.15) else {}
                )
                for x, risk in risks.items():
                    self.flow(x, target, risk * season * care * force * x, True)
                if target == entry and self.has("counters", 0.2):
                    self.flow(None, sp.Symbol("C"), season * care * force * hosts.S)
                    made.initial[sp.Symbol("C")] = 30
        if len(courses) > 1 and self.has("mutation", 0.3):
            self.move(case, next(iter(courses[1][0][1])), "m", 0.001, 0.01)
        if self.has("vertical transmission", 0.3, self.demography in ("balanced", "growing")):
            self.flow(first.S, entry, self.rate("q", 0.1, 0.5) * first.births * case, True)
        if self.has("immune cells", 0.08, not self.is_plain):
            Z = sp.Symbol("Z")
            self.flow(case, None, self.rate("kill", 0.001, 0.01) * case * Z)
            self.flow(None, Z, self.rate("c", 0.001, 0.01) * case * Z)
            self.move(Z, None, "d", 0.05, 0.2)
            made.initial[Z] = 3
        if self.has("predators", 0.6, self.demography == "prey"):
            self.predator(first)
        return made


def blueprint(seed):
    return _Builder(seed).build()


def _model(made, equations, **changes):
    fields = {"definitions": made.definitions, "parameters": made.values, "initial": made.initial}
    return derive.Model(f"generated_{made.seed}", equations, **fields | changes)


def _each(made, rewrite):
    return _model(
        made, {x: rewrite(f.xreplace(made.definitions)) for x, f in made.equations.items()}, definitions={}
    )


def _outside_switches(rewrite):
    """sympy would reorder the cases, and can take minutes to."""

    def rewritten(formula):
        hidden = {node: sp.Dummy() for node in formula.atoms(sp.Piecewise, sp.Min, sp.cos, sp.exp)}
        return rewrite(formula.xreplace(hidden)).xreplace({name: node for node, name in hidden.items()})

    return rewritten


def plain(made):
    return _model(made, made.equations)


def expanded(made):
    return _each(made, _outside_switches(lambda f: sp.expand(f)))


def factored(made):
    """Over one denominator, with common factors in front."""
    return _each(made, _outside_switches(lambda f: sp.factor_terms(sp.together(f))))


def reordered(made):
    pairs = list(made.equations.items())
    random.Random(made.seed).shuffle(pairs)
    return _model(made, dict(pairs))


def new_names(made):
    """Letters that mislead, and sort otherwise."""
    rng, states = random.Random(made.seed), list(made.equations)
    names = {x: sp.Symbol(f"{rng.choice('SEIRV')}{k}") for k, x in enumerate(rng.sample(states, len(states)))}
    return names | {
        x: sp.Symbol(f"{rng.choice(['beta', 'mu', 'N', 'rho'])}_{k}") for k, x in enumerate(made.values)
    }


def renamed(made):
    names = new_names(made)

    def table(entries):
        return {names.get(x, x): sp.S(value).xreplace(names) for x, value in entries.items()}

    return _model(
        made,
        table(made.equations),
        definitions=table(made.definitions),
        parameters=table(made.values),
        initial=table(made.initial),
    )


def in_shares(made):
    """Each population over a size of its own."""
    sizes = {total: sp.Symbol(f"size_{total}") for total in made.totals}
    values = {size: 1000 + 500 * k for k, size in enumerate(sizes.values())}
    scales = {x: sizes[total] for total, members in made.totals.items() for x in [total, *members]}
    grow = {x: scale * x for x, scale in scales.items()}
    return _model(
        made,
        {
            x: sp.Add(*(f.xreplace(grow) / scales.get(x, 1) for f in sp.Add.make_args(rate)))
            for x, rate in made.equations.items()
        },
        parameters=made.values | values,
        initial={x: sp.S(start) / scales.get(x, 1) for x, start in made.initial.items()},
    )


def with_totals_as_states(made):
    equations, initial = made.equations, dict(made.initial)
    for total, members in made.totals.items():
        net = [f if y in members else -f for x, y, f, _ in made.flows if (x in members) != (y in members)]
        deaths = [
            f / x
            for x, y, f, _ in made.flows
            if x == members[0] and y is None and not (f / x).has(*equations)
        ]
        gathered = sum(mu * sp.Add(*members, -total) for mu in deaths)
        equations[total] = sp.Add(*net, sp.expand(gathered))
        initial[total] = sum(made.initial.get(x, 0) for x in members)
    return _model(made, equations, definitions={}, initial=initial)


def as_flows(made):
    return _model(made, (), flows=[(f"{x or ''} -> {y or ''}", rate) for x, y, rate, _ in made.flows])


WRITINGS = (plain, expanded, factored, reordered, renamed, in_shares, with_totals_as_states, as_flows)


def judge(made, writing):
    """ "right", "asked", or what is wrong."""
    names = new_names(made) if writing is renamed else {}
    with warnings.catch_warnings(action="ignore", category=derive.DeriveWarning):
        analysis = derive.analyse(writing(made))
        try:
            if set(analysis.infected) != {names.get(x, x) for x in made.infected}:
                return f"infected is {analysis.infected}"
            if abs((r0 := analysis.value(analysis.r0)) / made.r0 - 1) > 1e-5:
                return f"R0 is {r0:.7g}, not {made.r0:.7g}"
            if "seasons" in made.parts and abs(made.multiplier(analysis.periodic.r0) - 1) > 1e-4:
                return f"the periodic threshold is not {analysis.periodic.r0:.7g}"
        except derive.DeriveError as error:
            return "asked" if error.code in ("E201", "E205") else f"refused: [{error.code}] {error.message}"
    return "right"
