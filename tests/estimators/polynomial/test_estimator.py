import casadi as ca
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plantest as pt
from plantest.engine.settings import Settings
from plantest.engine.setup import set_up
from plantest.estimators.contract import Record
from scripts.worked import printed
from scripts.worked.polynomial import SETTINGS, filtered, plant, simulated


def table(readings):
    return pd.DataFrame({"time": np.arange(len(readings), dtype=float), "y": readings})


def sheet(unit, **sensors):
    flowsheet = pt.Flowsheet(dt=1)
    flowsheet.add(unit)
    for tag, (measures, sd) in sensors.items():
        flowsheet.sensor(tag, measures, sd)
    return flowsheet


def chain(count, period=1, step=lambda x: 0.5 * x, start=1.0):
    unit = pt.Unit("chain", period=period)
    for k in range(count):
        x = unit.state(f"x{k}", start, noise=0.1)
        (unit.update if period else unit.derivative)(x, step(x))
    return sheet(unit, y=("chain.x0", 0.1))


def test_order_two_is_the_printed_algorithm_with_the_printed_matrices():
    q, r, low, high = setting = SETTINGS[0]
    readings = simulated(setting, 1, seed=3)[1][:60, 0]
    (x, x_weights), (a, a_weights) = np.polynomial.hermite_e.hermegauss(3), np.polynomial.legendre.leggauss(3)
    x, a = (grid.ravel() for grid in np.meshgrid(1 + x, (low + high + (high - low) * a) / 2))
    nodes, weights = np.array([x, a, x**2, x * a, a**2]), np.outer(a_weights, x_weights).ravel()
    mean, products = nodes @ weights / weights.sum(), nodes * weights @ nodes.T / weights.sum()
    X, P, C, expected = mean, products - np.outer(mean, mean), np.eye(5)[[0, 2]], []
    for y in readings:
        K = P @ C.T @ np.linalg.inv(C @ P @ C.T + printed.sensor_noise(mean, products, r))
        X, P = X + K @ ([y, y**2 - r] - C @ X), P - K @ C @ P
        expected.append([*X[:2], *np.sqrt(np.diag(P)[:2])])
        (A, U), V = printed.transition(*X[:2], q), printed.process_noise(mean, products, q)
        X, P = A @ X + U, A @ P @ A.T + V
        spread, mean = A @ (products - np.outer(mean, mean)) @ A.T + V, A @ mean + U
        products = spread + np.outer(mean, mean)
    ours = pt.estimate(plant(setting), table(readings), method="polynomial", prior="uniform", screen=False)
    assert_allclose(np.hstack([ours.mean, ours.sd]), expected, atol=1e-8)


@pytest.mark.parametrize("order", [2, 3])
def test_on_a_linear_gaussian_plant_it_is_the_kalman_filter(order):
    unit = pt.Unit("pair", period=1)
    first, second = unit.state("first", 300.0, noise=0.2, initial_sd=1), unit.state("second", 0.0, noise=0.1)
    unit.update(first, 30 + 0.9 * first + second + unit.input("push", 0.0))
    unit.update(second, 0.7 * second)
    unit.output("total", first + 2 * second)
    flowsheet = sheet(unit, y=("pair.total", 0.3), z=("pair.second", 0.2))
    flowsheet.input("u", "pair.push", excitation=(-1, 1))
    data = pt.simulate(flowsheet, 60, seed=2).data
    data.loc[10:15, "z"] = data.loc[14:18, "y"] = np.nan
    data.loc[40, "y"] += 50
    data = data.drop([25.0, 26.0])
    ours, kalman = (
        pt.estimate(flowsheet, data, method="polynomial", order=order),
        pt.estimate(flowsheet, data),
    )
    assert ours.verdicts.loc[40, "y"] == 2
    for part in ("mean", "sd", "innovations", "innovation_sd", "verdicts", "log_likelihood"):
        assert_allclose(getattr(ours, part), getattr(kalman, part), atol=1e-7)


@pytest.mark.parametrize("order", [2, 3])
def test_the_mean_of_a_square_is_exact_where_the_ekf_is_biased(order):
    result = pt.estimate(
        chain(1, step=lambda x: x**2), table([np.nan, np.nan, 1.0]), method="polynomial", order=order
    )
    assert result.mean["chain.x0"].iloc[1] == pytest.approx(1 + 0.1**2)
    assert result.sd["chain.x0"].iloc[1] ** 2 == pytest.approx(4 * 0.1**2 + 2 * 0.1**4 + 0.1**2)


@pytest.mark.parametrize(
    ("prior", "sd"), [("declared", 0.065), ("uniform", 0.5 / 12**0.5), ("gaussian", 0.25)]
)
def test_each_prior_has_its_spread_and_keeps_the_bounds(prior, sd):
    result = pt.estimate(plant(SETTINGS[3]), table(1.2 ** np.arange(12)), method="polynomial", prior=prior)
    assert (result.mean["process.a"].iloc[0], result.sd["process.a"].iloc[0]) == pytest.approx((0.65, sd))
    assert 0.8 < result.mean["process.a"].max() <= 0.9


def test_many_runs_at_once_equal_each_alone():
    readings = simulated(SETTINGS[1], 3, seed=0)[1][:40]
    settings = {"method": "polynomial", "prior": "gaussian", "order": 3, "screen": False}
    alone = pt.estimate(plant(SETTINGS[1]), table(readings[:, 1]), **settings)
    assert_allclose(filtered(SETTINGS[1], "gaussian", 3, readings)[:, 1], alone.mean, atol=1e-8)


def test_a_resumed_run_goes_on_as_the_first_would():
    setup = set_up(plant(SETTINGS[3]), table(np.cos(np.arange(30))), Settings(method="polynomial"))
    rows, out = setup.schedule().rows, Record.of(setup.system, 30).flat
    first, second, resumed = setup.runner(), setup.runner(), out[10:].copy()
    first.run(rows[:10], out)
    second.load(first.save())
    first.run(rows[10:], out[10:])
    second.run(rows[10:], resumed)
    assert_allclose(resumed, out[10:], rtol=1e-12)


def test_a_blow_up_names_its_state():
    with pytest.raises(pt.DivergenceError, match=r"chain\.x0"):
        pt.estimate(chain(1, step=ca.exp), table([1.0] + [np.nan] * 9), method="polynomial")


@pytest.mark.parametrize(
    ("flowsheet", "settings", "message"),
    [
        (chain(19), {}, "19 states and tracked parameters have 209 products.* 18 at most"),
        (chain(9), {"order": 3}, "too large .* 8 at most"),
        (chain(1), {"order": 4}, "must be 2 or 3"),
        (chain(1, period=None), {}, "discrete time .* the unit chain"),
        (chain(1), {"prior": "uniform"}, "for tracked parameters, and none is"),
        (chain(1), {"prior": "gaussian", "track": "y.bias"}, "spreads y.bias between its bounds"),
    ],
)
def test_a_plant_that_does_not_suit_is_refused(flowsheet, settings, message):
    with pytest.raises(pt.InputError, match=message):
        pt.estimate(flowsheet, table([1.0, 2.0]), method="polynomial", **settings)
