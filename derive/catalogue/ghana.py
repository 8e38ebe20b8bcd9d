"""Dengue in Ghana, with a treated class."""

import sympy as sp

from derive.model import Model, Parameter

S_H, E_H, I_H, T_H, R_H, S_V, I_V = sp.symbols("S_H E_H I_H T_H R_H S_V I_V")
A, beta_H, beta_V, b, mu_H, mu_V, m, N_H = sp.symbols("A beta_H beta_V b mu_H mu_V m N_H")
lambda_, gamma, epsilon, delta = sp.symbols("lambda gamma epsilon delta")


def _table_iv(
    value: float, description: str, unit: str, table_ii: tuple[float, float] | None = None
) -> Parameter:
    return Parameter(value, unit=unit, description=description, range=table_ii, source="Table IV")


ghana = Model(
    name="ghana",
    description=(
        "Dengue in Ghana: SEITR people and SI mosquitoes. Recovery at gamma*T_H is our reading: Eq. 5 prints "
        "gamma*I_H, but the paper's Jacobian and endemic point need gamma*T_H. Ranges are Table II's."
    ),
    source=(
        "Nyarko, Nyarko, Buabeng and Crankson (2021), Modelling the Dynamics and Transmission of Dengue "
        "Fever by the Vector, Mosquito Aedes aegypti in Tropical Africa Region, International Journal of "
        "Science and Research 10(7), doi:10.21275/SR21720235534"
    ),
    equations={
        S_H: mu_H * (N_H - S_H) - beta_H * b / (N_H + m) * S_H * I_V,
        E_H: beta_H * b / (N_H + m) * S_H * I_V - (mu_H + epsilon) * E_H,
        I_H: epsilon * E_H - (mu_H + lambda_ + delta) * I_H,
        T_H: lambda_ * I_H - (mu_H + gamma) * T_H,
        R_H: gamma * T_H - mu_H * R_H,
        S_V: A - beta_V * b / (N_H + m) * S_V * I_H - mu_V * S_V,
        I_V: beta_V * b / (N_H + m) * S_V * I_H - mu_V * I_V,
    },
    infected=[E_H, I_H, I_V],
    states={
        S_H: "susceptible people",
        E_H: "exposed people",
        I_H: "infectious people",
        T_H: "people in treatment",
        R_H: "recovered people",
        S_V: "susceptible mosquitoes",
        I_V: "infectious mosquitoes",
    },
    parameters={
        A: _table_iv(500, "recruitment of mosquitoes", "mosquitoes/day"),
        beta_H: _table_iv(0.7, "chance that a bite infects a person", "1", (0.1, 0.9)),
        beta_V: _table_iv(0.4, "chance that a bite infects a mosquito", "1", (0.4, 0.9)),
        b: _table_iv(0.8, "bites by one mosquito", "1/day", (0, 1)),
        mu_H: _table_iv(0.005, "birth and natural death of people", "1/day", (0, 0.005)),
        mu_V: _table_iv(0.05, "death of mosquitoes", "1/day", (0.025, 0.3)),
        m: _table_iv(100, "other hosts that mosquitoes bite", "hosts", (0, 100)),
        lambda_: _table_iv(0.5, "start of treatment", "1/day", (0.3, 1)),
        gamma: _table_iv(0.167, "recovery", "1/day", (0.167, 0.333)),
        epsilon: _table_iv(0.5, "end of latency", "1/day", (0, 1)),
        delta: _table_iv(0.001, "death from dengue", "1/day"),
        N_H: Parameter(
            10000, unit="people", description="human population", source="ours: Table IV calls it N_V"
        ),
    },
    parameter_sets={"table_iii": {A: 1000, mu_V: 0.1}, "table_iv": {A: 500, mu_V: 0.05}},
    initial={S_H: 8000, E_H: 1000, I_H: 1000, S_V: 6000, I_V: 4000},
    until=500,
)

ghana_printed = ghana.variant(
    name="ghana_printed",
    description="Dengue in Ghana as printed in Eq. 5 and 6, with recovery at gamma*I_H: people are not conserved.",
    equations={R_H: gamma * I_H - mu_H * R_H},
)
