"""Dengue with intrinsic and extrinsic incubation: the paper's six systems, and a seasonal one."""

import sympy as sp

from derive.model import Model, Parameter

S_H, I_H, R_H, S_V, I_V, t = sp.symbols("S_H I_H R_H S_V I_V t")
alpha, delta_H, delta_V, zeta_H, zeta_V, b, r = sp.symbols("alpha delta_H delta_V zeta_H zeta_V b r")
N_T, D, n, z, c, c_0, epsilon, gamma_H, gamma_V = sp.symbols("N_T D n z c c_0 epsilon gamma_H gamma_V")

_SOURCE = (
    "Tumilaar, Sianturi and Jaharuddin, Mathematical Model of Dengue Disease Transmission Considering the "
    "incubation Period Both Intrinsic and Extrinsic"
)
_OUR_START = "The initial state is ours."


def _stated(value: object, description: str, unit: str = "1/day", domain: str = "positive") -> Parameter:
    return Parameter(value, unit=unit, description=description, domain=domain, source="section 3.2")


_RATES = {
    alpha: _stated(0.0000391, "birth of people"),
    delta_H: _stated(0.0000391, "death of people"),
    delta_V: _stated(0.071, "death of mosquitoes"),
    zeta_H: _stated(0.5, "chance that a bite infects a person", "1", "fraction"),
    zeta_V: _stated(0.7, "chance that a bite infects a mosquito", "1", "fraction"),
    b: _stated(0.6, "bites by one mosquito"),
    r: _stated(sp.Rational(1, 3), "recovery"),
}
_Z = {z: _stated(0.3, "share of infected people who are still incubating", "1", "fraction")}
_INCUBATING_MOSQUITOES = Parameter(
    0.3,
    unit="1",
    domain="fraction",
    description="share of infected mosquitoes that are still incubating",
    source="ours: the paper gives no value",
)

bogor_standard = Model(
    name="bogor_standard",
    description=f"Bogor system (1): SIR people and SI mosquitoes, in numbers. {_OUR_START}",
    source=_SOURCE,
    equations={
        S_H: alpha * N_T - b * zeta_H / N_T * S_H * I_V - delta_H * S_H,
        I_H: b * zeta_H / N_T * S_H * I_V - (delta_H + r) * I_H,
        R_H: r * I_H - delta_H * R_H,
        S_V: D - b * zeta_V / N_T * S_V * I_H - delta_V * S_V,
        I_V: b * zeta_V / N_T * S_V * I_H - delta_V * I_V,
    },
    infected=[I_H, I_V],
    states={
        S_H: "susceptible people",
        I_H: "infected people",
        R_H: "recovered people",
        S_V: "susceptible mosquitoes",
        I_V: "infected mosquitoes",
    },
    parameters={
        **_RATES,
        N_T: Parameter(10000, unit="people", description="human population", source="ours"),
        D: Parameter(
            7100,
            unit="mosquitoes/day",
            description="recruitment of mosquitoes",
            source="ours: chosen to give the paper's n = 10",
        ),
    },
    initial={S_H: N_T - 10, I_H: 10, S_V: D / delta_V},
    until=100,
)

bogor_extrinsic = bogor_standard.variant(
    name="bogor_extrinsic",
    description=f"Bogor system (2): (1) with extrinsic incubation. {_OUR_START}",
    substitute={zeta_H: (1 - c) * zeta_H},
    parameters={c: _INCUBATING_MOSQUITOES},
)

bogor_intrinsic_full = bogor_standard.variant(
    name="bogor_intrinsic_full",
    description=f"Bogor system (3): (1) with intrinsic incubation. {_OUR_START}",
    substitute={zeta_V: (1 - z) * zeta_V},
    parameters=_Z,
)

bogor_both_full = bogor_extrinsic.variant(
    name="bogor_both_full",
    description=f"Bogor system (6): (1) with both incubations. {_OUR_START}",
    substitute={zeta_V: (1 - z) * zeta_V},
    parameters=_Z,
)

bogor_intrinsic = Model(
    name="bogor_intrinsic",
    description=f"Bogor system (5): (3) in proportions. gamma_V is the paper's primed gamma_V. {_OUR_START}",
    source=_SOURCE,
    equations={
        S_H: alpha - gamma_H * S_H * I_V - delta_H * S_H,
        I_H: gamma_H * S_H * I_V - (delta_H + r) * I_H,
        I_V: gamma_V * (1 - I_V) * I_H - delta_V * I_V,
    },
    definitions={gamma_H: b * zeta_H * n, gamma_V: b * zeta_V * (1 - z)},
    infected=[I_H, I_V],
    states={
        S_H: "share of people who are susceptible",
        I_H: "share of people who are infected",
        I_V: {"description": "share of mosquitoes that are infected", "domain": "fraction"},
    },
    parameters={**_RATES, n: _stated(10, "mosquitoes for each person", "1"), **_Z},
    initial={S_H: 0.999, I_H: 0.001},
    until=100,
)

bogor_both = bogor_intrinsic.variant(
    name="bogor_both",
    description=(
        "Bogor system (7): (6) in proportions. Its first line is printed with I_H; I_V, which (6) gives, is "
        f"our reading. {_OUR_START}"
    ),
    substitute={zeta_H: (1 - c) * zeta_H},
    parameters={c: _INCUBATING_MOSQUITOES},
)

bogor_seasonal = bogor_both.variant(
    name="bogor_seasonal",
    description=(
        "Bogor system (7) with a seasonal c. The form of c is ours: the paper reports lasting cycles and an "
        f"epsilon, which a constant c cannot give. {_OUR_START}"
    ),
    definitions={c: c_0 * (1 + epsilon * sp.sin(2 * sp.pi * t / 365))},
    parameters={
        c_0: _INCUBATING_MOSQUITOES,
        epsilon: Parameter(
            0.5, unit="1", domain="fraction", description="seasonal swing of c", source="ours"
        ),
    },
)
