"""Events and switches that states throw, against closed forms and scipy's event location, on every method."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from zoo import build

import derive
from derive import DeriveError, DeriveWarning
from derive.numerics.problem import CompiledProblem

VECTOR_METHODS = {
    "Taylor": lambda problem: problem.explicit(16, 14),
    "vector DOP853": lambda problem: problem.explicit(16, None),
    "RODAS": lambda problem: problem.rosenbrock,
    "Radau": lambda problem: problem.radau,
}


@pytest.fixture(params=["DOP853", "LSODA", *VECTOR_METHODS])
def solve(request, monkeypatch):
    """The states by time, on one method."""
    if request.param not in VECTOR_METHODS:
        return lambda model, times: derive.simulate(model, times, compiled=request.param != "LSODA").y
    monkeypatch.setattr(
        CompiledProblem, "methods", lambda problem, _: [VECTOR_METHODS[request.param](problem)]
    )
    return lambda model, times: derive.ensemble(model, {}, times, rtol=1e-9, workers=1).y[0]


def with_events(equations, initial, *events, **more):
    return derive.Model("m", equations, initial=initial, events=events, **more)


def test_a_dose_is_repeated_each_time_the_level_falls(solve):
    model = with_events("x' = -x; n' = 0", {"x": 2}, {"when": "x < 1", "set": {"x": "2*x", "n": "n + 1"}})
    times = np.linspace(0, 20, 14)
    doses = np.floor(times / np.log(2))
    assert solve(model, times) == pytest.approx(
        np.column_stack([2 * 2**doses * np.exp(-times), doses]), rel=1e-6
    )


def test_a_crossing_far_shorter_than_a_step_is_found(solve):
    count = {"when": "x > 0.999999", "set": {"n": "n + 1"}}
    model = with_events(
        "x' = y; y' = -x; n' = 0", {"y": 1}, count, states={x: {"domain": "real"} for x in "xy"}
    )
    assert solve(model, [60])[0, 2] == 10


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("Piecewise((1, (x > 61.3) & (x < 61.301)), (0, True))", 0.001),
        ("Max(0, 1 - 100*Abs(x - 37.7))", 0.01),
        ("Min(x, 2, 100 - x)", 196),
        ("Piecewise((1, sin(x) > 0.9999), (0, True))", 32 * np.arccos(0.9999)),
        ("floor(x/30) + Mod(x, 7)", 120 + 14 * 24.5 + 2),
        ("Piecewise((sqrt(4 - x), x < 4), (0, True))", 16 / 3),
    ],
)
@pytest.mark.parametrize("way", ["compiled", "plain", "ensemble"])
def test_no_switch_on_a_state_is_missed(rate, total, way):
    model = build(f"x' = 1; z' = {rate}")
    run = (
        derive.ensemble(model, {}, [100])
        if way == "ensemble"
        else derive.simulate(model, [100], compiled=way != "plain")
    )
    assert run["z"].item() == pytest.approx(total, rel=1e-5)


def test_rounding_at_a_kink_is_no_chatter():
    model = build("a' = -a/3 + b/7; b' = a/3 - b/7; z' = Max(a + b - 1, 0)", initial="a=0.3 b=0.7")
    assert derive.simulate(model, [500], atol=1e-12)["z"] == pytest.approx(0, abs=1e-9)


LOCKDOWN = with_events(
    "S' = -b*(1 - 0.9*L)*S*I; I' = b*(1 - 0.9*L)*S*I - I/5; L' = 0",
    {"S": 0.999, "I": 0.001},
    {"when": "I > high", "set": {"L": 1}},
    {"when": "I < high/4", "set": {"L": 0}},
    parameters={"b": 0.5, "high": 0.02},
)


def lockdown_by_scipy(b, high, end):
    t, y, locked = 0, [0.999, 0.001], False
    while t < end:

        def threshold(_, y, level=high / 4 if locked else high):
            return y[1] - level

        def rates(_, y, contact=b * (1 - 0.9 * locked)):
            return -contact * y[0] * y[1], contact * y[0] * y[1] - y[1] / 5

        threshold.terminal, threshold.direction = True, -1 if locked else 1
        leg = solve_ivp(rates, (t, end), y, "DOP853", events=threshold, rtol=1e-11, atol=1e-14, max_step=0.5)
        t, y, locked = leg.t[-1], leg.y[:, -1], not locked
    return y


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_each_member_has_its_own_lockdowns(seed):
    rng = np.random.default_rng(seed)
    b, high = rng.uniform(0.4, 0.8, 37), rng.uniform(0.01, 0.05, 37)
    runs = derive.ensemble(LOCKDOWN, {"b": b, "high": high}, [150], summaries=["peak(I)"], rtol=1e-10)
    assert runs["peak(I)"] == pytest.approx(high, rel=1e-9) and not runs.stiff.any()
    for k in (0, 36):
        expected = lockdown_by_scipy(b[k], high[k], 150)
        assert runs.y[k, 0, :2] == pytest.approx(expected, rel=1e-6)
        alone = derive.simulate(LOCKDOWN, [150], values={"b": b[k], "high": high[k]})
        assert alone.y[0, :2] == pytest.approx(expected, rel=1e-6)


DOUBLE, ADD = {"when": "x >= 1", "set": {"z": "2*z"}}, {"when": "x >= 1", "set": {"z": "z + 3"}}
ORDERINGS = [
    ([DOUBLE, ADD], 5),
    ([DOUBLE, ADD | {"priority": "x"}], 8),
    ([DOUBLE, ADD | {"values_from_trigger": True}], 4),
    ([DOUBLE | {"delay": 1}, ADD], 8),
    ([DOUBLE | {"delay": 1, "values_from_trigger": True}, ADD], 2),
    ([DOUBLE, ADD | {"when": "z > 1.5"}], 5),
    ([DOUBLE, ADD | {"when": "(x >= 1) & (z < 2)", "persistent": False}], 2),
    ([ADD | {"when": "(x > 1) & (x < 2)", "delay": 2, "persistent": False}], 1),
    ([ADD | {"when": "(x > 1) & (x < 2)", "delay": 2}], 4),
    ([ADD | {"when": "x < 1"}], 1),
    ([ADD | {"when": "x < 1", "at_start": True}], 4),
    ([ADD | {"when": "x == 2"}], 4),
    ([ADD | {"when": "Mod(t, 1) > 0.5", "delay": 2.2}], 10),
    ([{"at": 2, "set": {"z": 7}}, DOUBLE | {"when": "z == 7"}], 14),
]


@pytest.mark.parametrize(("events", "expected"), ORDERINGS)
def test_order_delay_and_persistence(events, expected):
    model = with_events("x' = 1; z' = 0", {"z": 1}, *events)
    assert [derive.simulate(model, [5], compiled=x)["z"][0] for x in (True, False)] == [expected] * 2


@pytest.mark.parametrize("suffix", [".xml", ".toml", ".py"])
@pytest.mark.parametrize(("events", "expected"), ORDERINGS[1::3])
def test_events_survive_variants_and_export(events, expected, suffix, tmp_path):
    pytest.importorskip("libsbml")
    model = with_events("x' = 1; z' = 0", {"z": 9}, *events).variant(initial={"z": 1})
    again = derive.load(derive.export(model, tmp_path / f"m{suffix}"))
    assert derive.simulate(again, [5], compiled=False)["z"][0] == expected
    assert suffix == ".xml" or again.events == model.events


def test_equal_priorities_are_drawn_by_lot():
    tick = {"when": "t - last >= 1", "priority": 1, "persistent": False}
    rivals = [tick | {"set": {"last": "t", x: f"{x} + 1"}} for x in "ab"]
    _, a, b = derive.simulate(with_events("last' = 0; a' = 0; b' = 0", {}, *rivals), [1000]).y[0]
    assert a + b == 1000 and abs(a - b) < 130  # four standard deviations


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("equations", "events", "said"),
    [
        (
            "x' = 1 - 2*z; z' = 0",
            [("x > 2", {"z": 1}), ("x < 2", {"z": 0})],
            r"event 1 \(when x > 2\) chatters at t = 2:",
        ),
        ("x' = z; z' = 1", [("x > 2", {"z": "-z/2"})], "event 1 .* chatters at t = (6|5.99)"),
        ("x' = z; z' = 1", [("x > 2", {"z": "-z/10"})], "chatters at t = 2.444"),
        (
            "x' = 1; z' = 0",
            [("x > 1", {"z": 1}), ("z > 0", {"z": -1}), ("z < 0", {"z": 1})],
            "chatters at t = 1:",
        ),
        ("x' = 1; z' = 0", [("x > 1", {"z": "x/z"})], "event 1 .* sets z to no finite value at t = 1"),
    ],
)
def test_a_failure_names_the_event_and_the_time(equations, events, said, compiled):
    model = with_events(equations, {}, *({"when": when, "set": sets} for when, sets in events))
    with pytest.raises(DeriveError, match=said):
        derive.simulate(model, [10], compiled=compiled)


def test_a_member_that_chatters_spoils_no_other():
    model = build("x' = Piecewise((-1, x > a), (1, True))", "a=1")
    with pytest.warns(DeriveWarning, match="member 0, at t = 1"):
        runs = derive.ensemble(model, {"a": [1, 7]}, [5])
    assert runs.failed.tolist() == [True, False] and runs["x"][1] == pytest.approx(5)


@pytest.mark.parametrize(
    ("event", "said"),
    [
        ({"when": "x"}, "not a condition"),
        ({"when": 3}, "not a condition"),
        ({"when": "x > 1", "at": 2}, "one of at, after and when"),
        ({"at": 1, "delay": 2}, "delay goes with when"),
        ({"when": "x > 1", "persistent": "no"}, "true or false"),
        ({"when": "x > 1", "delay": "-x"}, "delay of event 1"),
    ],
)
def test_a_bad_event_is_refused(event, said):
    with pytest.raises(DeriveError, match=said):
        derive.simulate(with_events("x' = 1", {}, event | {"set": {"x": 0}}), [2])


def test_a_kernel_gives_the_conditions_or_says_why_not(kernel_of):
    k = kernel_of(with_events("x' = -x; z' = -z", {}, DOUBLE, ADD | {"when": "t > 3"}))
    assert k.triggers(0, [2, 5], k.parameters()).tolist() == [1, 0]
    assert k.after_triggers(0, [2, 5], k.parameters()).tolist() == [[2, 10], [2, 8]]
    with pytest.raises(ValueError, match="events with delay"):
        kernel_of(with_events("x' = -x; z' = -z", {}, ADD | {"delay": 1})).triggers(0, [0, 0], ())
