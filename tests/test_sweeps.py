"""Sweeps, uncertainty and dy/dp, against closed forms and published values."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from zoo import build

import derive
from derive import DeriveError, DeriveWarning

CLOSED = build("S'=-beta*S*I; I'=beta*S*I-gamma*I", "beta=0.002 gamma=0.1", "S=99 I=1", infected="I")


def test_a_grid_of_r0_follows_a_closed_populations_size():
    beta, start = np.array([0.001, 0.002, 0.004]), np.array([99.0, 199])
    found = derive.sweep(CLOSED, {"beta": beta, "S": start}, "final(S)", until=10)
    assert found["r0"] == pytest.approx(np.outer(beta, start + 1) / 0.1)
    assert found["final(S)"][1, 0] == pytest.approx(derive.simulate(CLOSED, [10])["S"][0])


def test_sobol_indices_of_the_ishigami_function():
    real = {name: {"value": 0, "domain": "real", "range": [-np.pi, np.pi]} for name in "abc"}
    model = derive.Model("m", "x' = sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)", parameters=real, initial={"x": 20})
    found = derive.uncertainty(model, "final(x)", until=1, method="sobol", samples=4096).indices["final(x)"]
    for kind, exact in (("first", (0.3139, 0.4424, 0)), ("total", (0.5576, 0.4424, 0.2437))):
        for (estimate, low, high), value in zip(found[kind].values(), exact, strict=True):
            assert estimate == pytest.approx(value, abs=0.02) and low < value < high < low + 0.2


def test_prcc_is_the_correlation_of_rank_residuals():
    found = derive.uncertainty(derive.load("ghana"), samples=300, seed=4)
    ranks = {name: stats.rankdata(values) for name, values in found.values.items()}
    others = np.column_stack([np.ones(300), *(x for name, x in ranks.items() if name != "b")])
    rest = [x - others @ np.linalg.lstsq(others, x)[0] for x in (ranks["b"], stats.rankdata(found["r0"]))]
    table = found.indices["r0"]["prcc"]
    assert (
        table["b"][0] == pytest.approx(np.corrcoef(*rest)[0, 1]) and table["gamma"][1] < 0 < table["gamma"][2]
    )
    assert sorted((found["b"] * 300).astype(int)) == list(range(300))
    assert derive.uncertainty(derive.load("ghana"), samples=300, seed=4).indices == found.indices


@pytest.mark.parametrize("method", ["prcc", "sobol"])
def test_one_parameter_explains_everything(method):
    (kind, *_) = (
        derive.uncertainty(CLOSED, ranges={"beta": (0.001, 0.003)}, method=method).indices["r0"].values()
    )
    assert kind["beta"][0] == pytest.approx(1, abs=0.01)


def test_quantile_bands_of_a_decay():
    runs = derive.ensemble(build("x'=-k*x", "k=1", "x=1"), {"k": np.linspace(1, 2, 101)}, [1])
    assert runs.quantiles([0.1, 0.5])[:, 0, 0] == pytest.approx(np.exp([-1.9, -1.5]))


def test_sensitivities_pass_through_formulas_and_starts():
    model, t = build("x'=-k*x", "k=1/D D=2 a=3", "x=2*a"), np.array([0, 1, 4])
    found, decay = derive.sensitivities(model, t, "D, k, a, x"), np.exp(-t / 2)
    for name, exact in {"D": 6 * t / 4 * decay, "k": -6 * t * decay, "a": 2 * decay, "x": decay}.items():
        assert derive.sensitivities(model, t, [name])["x", name] == pytest.approx(exact)
    assert found["x", "a"] == pytest.approx(2 * decay)


@pytest.mark.parametrize("name", ["kenya", "abidjan"])
def test_sensitivities_match_differences(name):
    model = derive.load(name)
    found = derive.sensitivities(model, [20, 70])
    for x in list(model.parameters)[:3]:
        value = float(model.values[x])
        low, high = (
            derive.simulate(model.variant(parameters={x: value * k}), [20, 70], rtol=1e-12).y
            for k in (0.9999, 1.0001)
        )
        change = value * found.dy[..., found.parameters.index(x.name)]
        assert (abs(change - (high - low) / 2e-4) <= 1e-5 * found.y).all()


def test_a_parameter_that_moves_a_switch_is_not_missed():
    with pytest.warns(DeriveWarning, match="not smooth in a"):
        found = derive.sensitivities(build("x'=Piecewise((k, t > a), (0, True))", "a=2 k=3", "x=1"), [5])
    assert found.dy[0, 0] == pytest.approx([-3, 3])


def test_the_command_writes_tables_and_plots(cli):
    grid = "--vary", "beta_v=1e-7:1e-5:9:log", "--vary", "kappa=0.01,0.1,0.19"
    assert cli("sweep", "kenya", *grid, "--of", "peak(I_h)", "--out", "grid").status == 0
    assert np.loadtxt("grid/sweep.csv", delimiter=",", skiprows=1)[-1, -1] == pytest.approx(18.2184057)
    assert cli("sweep", "ghana", "--samples", 64, "--bands", "--out", "sample").status == 0
    assert {x.name for x in Path("sample").iterdir()} == {
        "sweep.csv",
        "indices.csv",
        "indices.png",
        "bands.csv",
        "bands.png",
    }
    assert (
        len(json.loads(cli("sweep", "ghana", "--method", "sobol", "--json").out)["indices"]["r0"]["total"])
        == 9
    )
    assert "dI/dbeta" in cli("simulate", "sir", "--sensitivity", "beta").out


@pytest.mark.parametrize(
    "vary", ["beta", "beta=1", "beta=0:1:5:log", "beta=0:1:1e18", "nu=0:1", "beta=0:nan"]
)
def test_a_bad_grid_is_refused(cli, vary):
    assert cli("sweep", "kenya" if vary == "beta" else "sir", "--vary", vary).status == 2


def test_no_range_is_an_error():
    with pytest.raises(DeriveError, match="has a range"):
        derive.uncertainty(CLOSED)
