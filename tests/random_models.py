"""Randomly assembled models, each with an F and a V that are built as numbers beside its equations."""

import random
from dataclasses import dataclass

import numpy as np
import pytest
import sympy as sp

from derive import Model

ignore_giving_up = pytest.mark.filterwarnings("ignore:Gave up")


@dataclass
class Assembled:
    model: Model
    infected: list
    F: np.ndarray
    V: np.ndarray

    @property
    def r0(self):
        return abs(np.linalg.eigvals(self.F @ np.linalg.inv(self.V))).max()


def assemble(seed, most_groups=3, most_stages=3):
    """Groups with staged infection, relapse, vaccination and one of four demographies, in a ring of contacts."""
    rng = random.Random(seed)
    values, rates, initial, definitions = {}, {}, {}, {}

    def rate(low, high):
        symbol = sp.Symbol(f"k{len(values)}")
        values[symbol] = round(rng.uniform(low, high), 4)
        return symbol

    def move(source, target, flow):
        for state, side in ((source, -1), (target, 1)):
            if state is not None:
                rates[state] = rates.get(state, 0) + side * flow

    stages = [
        [sp.Symbol(f"x{g}_{k}") for k in range(rng.randint(1, most_stages))]
        for g in range(rng.randint(1, most_groups))
    ]
    infected = [x for group in stages for x in group]
    at = {x: i for i, x in enumerate(infected)}
    new, moving = np.zeros((2, len(infected), len(infected)))

    def transition(source, target, k):
        move(source, target, k * source)
        if source in at:
            moving[at[source], at[source]] += values[k]
            if target in at:
                moving[at[target], at[source]] -= values[k]

    for g, group in enumerate(stages):
        S, W, R, N = sp.symbols(f"a{g} b{g} c{g} n{g}")
        members = [S, W, *group, R]
        definitions[N] = sp.Add(*members)
        demography = rng.choice(["recruited", "logistic", "balanced", "closed"])
        mu, size = rate(0.01, 0.05), rng.randint(50, 500)
        initial |= {S: size - 1, group[0]: 1}
        death = 0 if demography == "closed" else values[mu]
        for x in members if death else ():
            transition(x, None, mu)
        if demography == "recruited":
            move(None, S, births := rate(1, 5))
            size = values[births] / death
        elif demography == "logistic":
            r, K = rate(0.1, 0.5), rate(100, 900)
            move(None, S, r * N * (1 - N / K))
            size = values[K] * (1 - death / values[r])
        elif demography == "balanced":
            move(None, S, mu * N)
        nu, omega, leak = rate(0.01, 0.1), rate(0.01, 0.1), rate(0.1, 0.9)
        transition(S, W, nu)
        transition(W, S, omega)
        protected = values[nu] / (values[nu] + values[omega] + death)
        for source, target in zip(group, [*group[1:], R], strict=True):
            transition(source, target, rate(0.1, 0.6))
        if len(group) > 1 and rng.random() < 0.3:
            transition(group[-1], group[0], rate(0.01, 0.1))
        if rng.random() < 0.5:
            transition(R, S, rate(0.01, 0.1))
        sources = {stages[g - 1][-1], *(x for x in infected if rng.random() < 0.25)}
        for x in sorted(sources, key=str):
            by_frequency = rng.random() < 0.5
            beta = rate(0.1, 0.9) if by_frequency else rate(0.001, 0.005)
            force = (
                beta * x / (N if by_frequency else 1) / (1 + rate(0.01, 0.1) * x if rng.random() < 0.2 else 1)
            )
            move(S, group[0], force * S)
            move(W, group[0], leak * force * W)
            exposure = 1 - protected + values[leak] * protected
            new[at[group[0]], at[x]] += values[beta] * exposure * (1 if by_frequency else size)
    order = list(rates)
    rng.shuffle(order)
    model = Model(
        f"random_{seed}",
        {x: rates[x] for x in order},
        definitions=definitions,
        infected=infected,
        parameters=values,
        initial=initial,
    )
    return Assembled(model, infected, new, moving)


def mixed_groups(count):
    """SEIR groups with a full contact matrix, and the next-generation matrix as numbers."""
    rng = np.random.default_rng(count)
    contacts = rng.uniform(0.01, 0.2, (count, count)).round(4)
    recovery = rng.uniform(0.1, 0.3, count).round(4)
    S, E, I, R, N, gamma = (sp.symbols(f"{name}0:{count}") for name in ("S", "E", "I", "R", "N", "gamma"))
    c = [sp.symbols(f"c_{i}_0:{count}") for i in range(count)]
    sigma, mu = sp.symbols("sigma mu")
    equations = {}
    for i in range(count):
        infection = S[i] * sp.Add(*(c[i][j] * I[j] / N[j] for j in range(count)))
        equations |= {
            S[i]: mu * (1000 - S[i]) - infection,
            E[i]: infection - (sigma + mu) * E[i],
            I[i]: sigma * E[i] - (gamma[i] + mu) * I[i],
            R[i]: gamma[i] * I[i] - mu * R[i],
        }
    values = {c[i][j]: contacts[i, j] for i in range(count) for j in range(count)}
    model = Model(
        f"groups_{count}",
        equations,
        definitions={N[i]: S[i] + E[i] + I[i] + R[i] for i in range(count)},
        infected=[*E, *I],
        parameters={**values, **dict(zip(gamma, recovery, strict=True)), sigma: 0.2, mu: 0.01},
        initial={**dict.fromkeys(S, 1000), I[0]: 1},
    )
    return model, contacts / (recovery + 0.01) * 0.2 / 0.21


def staged_host_and_vector(hosts, vectors):
    """Chains of infectious stages with every rate distinct, and R0 as a number."""
    rng, equations, values, r0_squared = random.Random(hosts), {}, {}, 1.0

    def rate(name, low, high):
        values[sp.Symbol(name)] = round(rng.uniform(low, high), 4)
        return sp.Symbol(name)

    stages = {"h": sp.symbols(f"H0:{hosts}"), "v": sp.symbols(f"V0:{vectors}")}
    bites = {kind: [rate(f"beta_{x}", 0.01, 0.05) for x in chain] for kind, chain in stages.items()}
    for kind, other in ("hv", "vh"):
        S, births, death = (
            sp.Symbol(f"S_{kind}"),
            rate(f"Lambda_{kind}", 0.01, 0.02),
            rate(f"mu_{kind}", 0.01, 0.02),
        )
        inflow = S * sp.Add(*(beta * x for beta, x in zip(bites[other], stages[other], strict=True)))
        equations[S], reach, caused = births - death * S - inflow, 1.0, 0.0
        for x, beta in zip(stages[kind], bites[kind], strict=True):
            onward, lost = rate(f"sigma_{x}", 0.5, 1), rate(f"mu_{x}", 0.01, 0.02)
            equations[x], inflow = inflow - (onward + lost) * x, onward * x
            caused += reach * values[beta] / (values[onward] + values[lost])
            reach *= values[onward] / (values[onward] + values[lost])
        r0_squared *= caused * values[births] / values[death]
    infected = [*stages["h"], *stages["v"]]
    return Model(
        "staged", equations, infected=infected, parameters=values, initial={"S_h": 1, "S_v": 1, "H0": 0.01}
    ), r0_squared**0.5
