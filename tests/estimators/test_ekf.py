from itertools import pairwise

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from filterpy.common import van_loan_discretization
from filterpy.kalman import KalmanFilter
from scipy.signal import cont2discrete

import plantest as pt
from plantest.estimators.ekf import Ekf
from plantest.flowsheets import recycle
from plantest.numerics.flow import Interval, held
from plantest.numerics.steady import started
from tests.plants import electrode, linear_plant, tanks

A = np.array([[-0.5, 1.0, 0.0], [-2.0, -0.4, 0.5], [0.0, 0.0, -1.0]])
B, C, NOISE = np.array([[0.0], [0.3], [1.0]]), np.array([[1, 0, 0], [0, 1, 0.5]]), np.array([0.1, 0.2, 0.3])


@pytest.mark.parametrize("sensor_sd", [(0.1, 0.2), (0.1, 0.0)], ids=["noisy", "singular R"])
def test_a_linear_plant_gives_filterpys_answer_with_uneven_rows_and_absent_readings(sensor_sd):
    plant, random = linear_plant(A, B, C, NOISE, sensor_sd), np.random.default_rng(0)
    data = pt.simulate(plant, 30, seed=1).data
    data = data[random.random(len(data)) < 0.7].copy()
    data[["y0", "y1"]] = data[["y0", "y1"]].mask(random.random((len(data), 2)) < 0.2)
    result = pt.estimate(plant, data)

    x, P, likelihood, previous = np.zeros(3), np.eye(3), 0.0, None
    for time, row in data.iterrows():
        seen = row[["y0", "y1"]].notna().to_numpy()
        peer = KalmanFilter(3, max(seen.sum(), 1), 1)
        peer.x, peer.P = x, P
        if previous is not None:
            F, Q = van_loan_discretization(A, np.diag(NOISE), time - previous.name)
            peer.predict(
                previous[["u0"]].to_numpy(), cont2discrete((A, B, C, 0), time - previous.name)[1], F, Q
            )
        if seen.any():
            peer.update(row[["y0", "y1"]].to_numpy()[seen], np.diag(np.square(sensor_sd)[seen]), C[seen])
            likelihood += peer.log_likelihood
            np.testing.assert_allclose(result.innovations.loc[time].dropna(), peer.y, atol=1e-11)
        x, P, previous = peer.x, peer.P, row
        np.testing.assert_allclose(result.mean.loc[time], x, atol=1e-11)
        np.testing.assert_allclose(result.sd.loc[time], np.sqrt(np.diag(P)), atol=1e-11)
    assert result.log_likelihood == pytest.approx(likelihood, rel=1e-10)


def test_the_electrode_converges_on_its_algebraic_variable_alone():
    run = pt.simulate(electrode(), 1000, 5.0, noise=False)
    assert run.truth["electrode.y2"].iloc[0] == pytest.approx(0.406663, abs=1e-6)
    assert run.truth.iloc[-1].tolist() == pytest.approx([0.604556, 0.433116], abs=1e-6)
    run = pt.simulate(electrode(), 1500, seed=3)
    result = pt.estimate(electrode(0.5322, 0.005**0.5), run.data)
    error, sd = (result.mean - run.truth).iloc[-1].abs(), result.sd.iloc[-1]
    assert (error < 3 * sd).all()
    assert sd["electrode.y1"] < 0.015
    # Nearly at equilibrium, y2 = 0.42 + ln(y1/(1 - y1))/f.
    y1 = result.mean["electrode.y1"].iloc[-1]
    assert sd["electrode.y2"] == pytest.approx(sd["electrode.y1"] / (38.92 * y1 * (1 - y1)), rel=0.1)


def test_a_discrete_time_unit_is_the_discrete_kalman_filter():
    unit = pt.Unit("u", period=2.0)
    x = unit.state("x", 1.0, noise=0.5, initial_sd=1.0)
    unit.update(x, 0.7 * x)
    plant = pt.Flowsheet("s", dt=2.0)
    plant.add(unit)
    plant.sensor("y", "u.x", 0.3)
    data = pt.simulate(plant, 60, seed=2).data
    peer = KalmanFilter(1, 1)
    peer.x, peer.F, peer.H, peer.Q, peer.R = (np.array([[v]]) for v in (1.0, 0.7, 1.0, 0.25 * 2, 0.09))
    means = peer.batch_filter(data["y"].to_numpy(), update_first=True)[0]
    np.testing.assert_allclose(pt.estimate(plant, data).mean["u.x"], means.ravel(), atol=1e-12)


def test_a_tracked_parameter_finds_its_true_value():
    true = tanks()
    true.set("tank1.valve", 0.56)
    result = pt.estimate(tanks(), pt.simulate(true, 100, seed=1).data, track="tank1.valve")
    assert abs(result.mean["tank1.valve"].iloc[-1] - 0.56) < 3 * result.sd["tank1.valve"].iloc[-1] < 0.015


def test_the_covariance_stays_symmetric_and_semidefinite_from_an_absurd_start():
    system = started(recycle())[1]
    ekf, data = Ekf(system), pt.simulate(recycle(), 2, seed=1).data.to_numpy()
    ekf.covariance = 0.5 * np.eye(85)
    for before, row in pairwise(data):
        ekf.predict(Interval(0.0, 0.02, held(before[:1])))
        ekf.update(row[:1].copy(), row[1:].copy())
        scale = np.sqrt(np.diag(ekf.covariance)) + 1e-8
        assert np.array_equal(ekf.covariance, ekf.covariance.T)
        assert np.linalg.eigvalsh(ekf.covariance / np.outer(scale, scale)).min() > -1e-6


def runaway():
    """x = 1/(1 - t), which has no value from t = 1 on."""
    unit = pt.Unit("kettle")
    calm, x = unit.state("calm", 1.0, noise=0.1), unit.state("x", 1.0, initial_sd=0.0)
    unit.derivative(calm, -ca.sin(calm))
    unit.derivative(x, x**2)
    plant = pt.Flowsheet()
    plant.add(unit)
    plant.sensor("y", "kettle.calm", 1.0)
    return plant


def test_a_blow_up_names_time_unit_and_variable_and_keeps_the_rows_before():
    data = pd.DataFrame({"time": 10 + 0.15 * np.arange(20), "y": np.cos(np.arange(20))})
    with pytest.raises(pt.DivergenceError, match=r"at time 11.05 in unit kettle: kettle.x") as caught:
        pt.estimate(runaway(), data)
    partial = caught.value.partial
    np.testing.assert_allclose(partial.mean["kettle.x"], 1 / (1 - 0.15 * np.arange(7)), rtol=1e-4)
    assert not partial.complete
