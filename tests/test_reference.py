"""The catalogue against published values, and values computed apart from derive."""

import numpy as np
import pytest
import sympy as sp
from zoo import formula

import derive
from derive import catalogue


def analysis(name, **changes):
    return derive.analyse(derive.load(name).variant(**changes))


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("kenya", {}, 18.2184057),
        ("abidjan", {}, 12784.144436),
        ("ghana", {}, 2.621963740),
        ("ghana_printed", {}, 2.621963740),
        ("ghana", {"parameter_set": "table_iii"}, 1.854008341),
        ("bogor_intrinsic", {}, 6.1043619),
        ("bogor_intrinsic_full", {}, 6.1043619),
        ("bogor_standard", {}, (37.263235 / 0.7) ** 0.5),
        ("bogor_extrinsic", {"parameters": {"c": 0.5}}, (37.263235 / 0.7 * 0.5) ** 0.5),
        ("bogor_both", {"parameters": {"c": 0.5}}, (37.263235 * 0.5) ** 0.5),
        ("bogor_both_full", {"parameters": {"c": 0.5}}, (37.263235 * 0.5) ** 0.5),
        ("sir", {}, 3),
        ("seir", {}, 0.4 * 0.2 / (0.21 * 0.11)),
        ("ross_macdonald", {}, 7.5**0.5),
    ],
)
def test_r0(name, changes, expected):
    a = analysis(name, **changes)
    assert a.value(a.r0) == pytest.approx(expected, rel=1e-8)
    assert float(a.r0.subs(a.model.values)) == pytest.approx(expected, rel=1e-8)


def test_kenya_is_the_sum_of_equation_24():
    assert analysis("kenya").r0 == formula(
        "beta_v*kappa*Lambda_v*tau_v/(mu_v^2*(kappa + mu_v)*(tau_v + mu_v))"
        " + beta_h*Lambda_h*alpha_h/(mu_h*(alpha_h + mu_h)*(tau_h + mu_h + sigma_h))"
    )


def test_abidjan_is_equation_3_under_one_root():
    assert analysis("abidjan").r0 == formula(
        "sqrt(gamma*sigma*theta*beta*mu*tau*(k_1*a + k_2)/(delta*(sigma+delta)*(theta+pi)*(alpha+delta+nu)*pi^2))"
    )


def test_kenya_indices():
    a = analysis("kenya")
    expected = {
        "Lambda_v": 0.998598, "beta_v": 0.998598, "kappa": 0.145095, "mu_v": -2.386091, "tau_v": 0.243800,
        "Lambda_h": 0.00140205, "beta_h": 0.00140205, "mu_h": -0.00165020, "tau_h": -0.00115148, "omega_h": 0,
    }  # fmt: skip
    assert {name: a.value(a.sensitivity[name]) for name in expected} == pytest.approx(expected, rel=4e-6)


def test_abidjan_indices_as_formulas():
    indices = analysis("abidjan").sensitivity
    assert indices["a"] == formula("k_1*a/2/(k_1*a + k_2)")
    assert indices["beta"] == sp.Rational(1, 2)
    assert sp.cancel(indices["pi"] - formula("-(2*theta + 3*pi)/(2*(theta + pi))")) == 0


def test_eigenvalues():
    kenya = analysis("kenya")
    assert kenya.value(kenya.eigenvalues[0]) == pytest.approx(0.2016488, abs=1e-7)
    ghana = analysis("ghana", parameter_set="table_iii")
    found = [complex(x.subs(ghana.model.values)) for x in ghana.eigenvalues]
    expected = [0.122625, -0.005, -0.005, -0.1, -0.172, -0.61681 + 0.35699j, -0.61681 - 0.35699j]
    assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("name", "day", "expected"),
    [
        ("kenya", 70, [105707.7, 749.6044, 314.8185, 210.5649, 13216.37, 10337.46, 26862.09, 31251.34]),
        ("abidjan", 100, [0.03087085, 193.4226, 101.7799, 101690.1, 15.70204, 754.6858, 12957.14]),
    ],
)
def test_states(name, day, expected, compiled):
    run = derive.simulate(derive.load(name), np.linspace(0, day, 11), compiled=compiled)
    assert run.y[-1] == pytest.approx(expected, rel=6e-7)


def test_the_seasonal_model_says_that_its_r0_is_frozen():
    with pytest.warns(derive.DeriveWarning, match="frozen"):
        assert sp.Symbol("t") in analysis("bogor_seasonal").r0.free_symbols


@pytest.mark.parametrize("name", catalogue.NAMES)
def test_every_catalogue_model_is_documented_and_its_infected_states_can_be_inferred(name):
    model = derive.load(name)
    assert model.name == name and model.source and model.description
    assert all(model.details[x].unit and model.details[x].description for x in model.parameters)
    assert derive.analyse(model.variant(infected=None)).infected == model.infected
