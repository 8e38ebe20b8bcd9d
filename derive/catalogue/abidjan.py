"""Dengue in Abidjan, with mosquitoes recruited from stagnant water."""

import sympy as sp

from derive.model import Model, Parameter

S_h, E_h, I_h, R_h, S_m, E_m, I_m = sp.symbols("S_h E_h I_h R_h S_m E_m I_m")
mu, beta, sigma, gamma, nu, alpha, delta = sp.symbols("mu beta sigma gamma nu alpha delta")
Lambda, k_1, k_2, a, tau, theta, pi = sp.symbols("Lambda k_1 k_2 a tau theta pi")

_OURS = "ours: the paper gives only Lambda(a_0) = 400, and says that k_2 is very small"


def _table_2(value: float, description: str, unit: str = "1/day", domain: str = "positive") -> Parameter:
    return Parameter(value, unit=unit, description=description, source="Table 2", domain=domain)


abidjan = Model(
    name="abidjan",
    description=(
        "Dengue in Abidjan: SEIR people and SEI mosquitoes, recruited in proportion to stagnant water. "
        "The split of Lambda = 400 into k_1, k_2 and a is ours."
    ),
    source=(
        "Kanga, Tano, Coulibaly and N'Zi (2024), Mathematical modelling of dengue fever incorporating the "
        "extent of stagnant water, preprint submitted to Scientific African"
    ),
    equations={
        S_h: mu - delta * S_h - beta * S_h * I_m,
        E_h: beta * S_h * I_m - (sigma + delta) * E_h,
        I_h: gamma * sigma * E_h - (alpha + delta + nu) * I_h,
        R_h: alpha * I_h - delta * R_h + (1 - gamma) * sigma * E_h,
        S_m: Lambda - pi * S_m - tau * S_m * I_h,
        E_m: tau * S_m * I_h - (theta + pi) * E_m,
        I_m: theta * E_m - pi * I_m,
    },
    definitions={Lambda: k_1 * a + k_2},
    infected=[E_h, I_h, E_m, I_m],
    states={
        S_h: "susceptible people",
        E_h: "exposed people",
        I_h: "infectious people",
        R_h: "recovered people",
        S_m: "susceptible mosquitoes",
        E_m: "exposed mosquitoes",
        I_m: "infectious mosquitoes",
    },
    parameters={
        mu: _table_2(100, "recruitment of people", "people/day"),
        beta: _table_2(0.25, "infection of people", "1/(mosquito day)"),
        sigma: _table_2(0.5, "end of latency in people"),
        gamma: _table_2(0.5, "share of the exposed who fall ill", "1", "fraction"),
        nu: _table_2(0.25, "death from dengue"),
        alpha: _table_2(0.2081, "recovery"),
        delta: _table_2(0.017, "natural death of people"),
        k_1: Parameter(
            399.99, unit="mosquitoes/day", description="recruitment from a_0 of water", source=_OURS
        ),
        k_2: Parameter(0.01, unit="mosquitoes/day", description="natural recruitment", source=_OURS),
        a: Parameter(1, unit="a_0", description="extent of stagnant water", source=_OURS),
        tau: _table_2(0.25, "infection of mosquitoes", "1/(person day)"),
        theta: _table_2(0.5, "end of latency in mosquitoes"),
        pi: _table_2(0.02941, "death of mosquitoes"),
    },
    initial={S_h: 690000, E_h: 50000, I_h: 1000, S_m: 10000, E_m: 4000, I_m: 2000},
    until=100,
)
