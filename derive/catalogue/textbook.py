"""The standard small models. Their values are ours, for illustration."""

import sympy as sp

from derive.model import Model, Parameter

S, E, I, R, N, x, y = sp.symbols("S E I R N x y")
Lambda, beta, sigma, gamma, mu, a, b, c, m, r = sp.symbols("Lambda beta sigma gamma mu a b c m r")


def _ours(value: float, description: str, unit: str = "1/day", domain: str = "positive") -> Parameter:
    return Parameter(value, unit=unit, description=description, domain=domain, source="ours")


sir = Model(
    name="sir",
    description="SIR in a closed population.",
    source="After Kermack and McKendrick (1927)",
    equations={S: -beta * S * I / N, I: beta * S * I / N - gamma * I, R: gamma * I},
    definitions={N: S + I + R},
    infected=[I],
    states={S: "susceptible", I: "infectious", R: "recovered"},
    parameters={beta: _ours(0.3, "transmission"), gamma: _ours(0.1, "recovery")},
    initial={S: 990, I: 10},
    until=160,
)

seir = Model(
    name="seir",
    description="SEIR with recruitment and death.",
    source="Textbook",
    equations={
        S: Lambda - beta * S * I / N - mu * S,
        E: beta * S * I / N - (sigma + mu) * E,
        I: sigma * E - (gamma + mu) * I,
        R: gamma * I - mu * R,
    },
    definitions={N: S + E + I + R},
    infected=[E, I],
    states={S: "susceptible", E: "exposed", I: "infectious", R: "recovered"},
    parameters={
        Lambda: _ours(10, "recruitment", "people/day"),
        beta: _ours(0.4, "transmission"),
        sigma: _ours(0.2, "end of latency"),
        gamma: _ours(0.1, "recovery"),
        mu: _ours(0.01, "natural death"),
    },
    initial={S: 990, I: 10},
    until=365,
)

ross_macdonald = Model(
    name="ross_macdonald",
    description="Malaria, in the shares of people and of mosquitoes that are infected.",
    source="After Ross (1911) and Macdonald (1957)",
    equations={x: m * a * b * y * (1 - x) - r * x, y: a * c * x * (1 - y) - mu * y},
    infected=[x, y],
    states={
        x: {"description": "share of people who are infected", "domain": "fraction"},
        y: {"description": "share of mosquitoes that are infected", "domain": "fraction"},
    },
    parameters={
        m: _ours(2, "mosquitoes for each person", "1"),
        a: _ours(0.3, "bites on people by one mosquito"),
        b: _ours(0.5, "chance that a bite infects a person", "1", "fraction"),
        c: _ours(0.5, "chance that a bite infects a mosquito", "1", "fraction"),
        r: _ours(0.05, "recovery of people"),
        mu: _ours(0.12, "death of mosquitoes"),
    },
    initial={x: 0.01},
    until=200,
)
