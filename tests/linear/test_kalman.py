from dataclasses import replace

import control
import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from plantest import linear
from plantest.errors import InputError
from plantest.linear import LinearSystem


def random_system(seed, dt=None):
    random = np.random.default_rng(seed)
    A, B, C, G, H = (random.normal(size=shape) for shape in [(4, 4), (4, 2), (2, 4), (4, 4), (2, 2)])
    return LinearSystem(A / 2, B, C, dt=dt, Q=G @ G.T, R=H @ H.T + 0.1 * np.eye(2))


def inputs_at(times):
    return {"time": times, "u1": np.sin(times), "u2": 1.0}


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("dt", "estimator", "regulator"), [(None, control.lqe, control.lqr), (1, control.dlqe, control.dlqr)]
)
def test_stationary_and_lq_gains_agree_with_python_control(seed, dt, estimator, regulator):
    system = random_system(seed, dt)
    gain, covariance, poles = estimator(system.A, np.eye(4), system.C, system.Q, system.R)
    ours = linear.stationary_filter(system)
    assert_allclose(ours.predictor_gain, gain, rtol=1e-7)
    assert_allclose(ours.predicted_covariance, covariance, rtol=1e-7)
    assert_allclose(ours.observer.error_covariance(), covariance, rtol=1e-7)
    assert_allclose(np.poly(ours.observer.poles), np.poly(poles), atol=1e-6)
    expected = regulator(system.A, system.B, system.Q, system.R)[0]
    assert_allclose(linear.lq_gain(system, system.Q, system.R), expected, rtol=1e-7)


def test_a_time_varying_filter_agrees_with_filterpy():
    base = random_system(0, dt=1)
    data, _ = linear.simulate(base, inputs_at(np.arange(3.0, 23.0)), seed=1)

    def system_at(time):
        return replace(base, A=base.A * np.cos(time), C=base.C + time / 10, R=base.R * time)

    ours = linear.kalman_filter(system_at, data, np.ones(4), covariance=2)
    theirs = KalmanFilter(4, 2)
    theirs.x, theirs.P = np.ones(4), 2 * np.eye(4)
    for index, (time, row) in enumerate(data.iterrows()):
        now = system_at(time)
        assert_allclose(ours.predicted.loc[time], theirs.x, atol=1e-9)
        theirs.update(row[["y1", "y2"]].to_numpy(), R=now.R, H=now.C)
        assert_allclose(ours.mean.loc[time], theirs.x, atol=1e-9)
        assert_allclose(ours.covariance[index], theirs.P, atol=1e-9)
        assert_allclose(ours.innovation_sd.loc[time] ** 2, np.diag(theirs.S))
        theirs.predict(row[["u1", "u2"]].to_numpy(), B=now.B, F=now.A, Q=now.Q)


def test_the_filter_settles_on_the_stationary_one_in_both_forms():
    system = random_system(2, dt=1)
    system = replace(system, A=system.A / 2)
    data, _ = linear.simulate(system, inputs_at(np.arange(80.0)), seed=1)
    varying, stationary = linear.kalman_filter(system, data, covariance=9), linear.stationary_filter(system)
    assert_allclose(varying.gain[-1], stationary.gain, atol=1e-10)
    assert_allclose(varying.covariance[-1], stationary.covariance, atol=1e-10)
    assert_allclose(varying.mean.iloc[-1], stationary.run(data).mean.iloc[-1], atol=1e-8)
    assert_allclose(stationary.run(data).predicted, stationary.observer.run(data), atol=1e-10)


def test_the_hybrid_filter_is_gaussian_process_regression():
    times, readings = np.array([0, 0.1, 0.5, 0.6, 2.0]), np.array([1, 0.4, np.nan, -0.3, 0.8])
    result = linear.kalman_filter(LinearSystem(-1, Q=2, R=0.3), {"time": times, "y1": readings}, covariance=1)
    read = ~np.isnan(readings)
    kernel = np.exp(-np.abs(times[read, None] - times[read]))
    weights = np.linalg.solve(kernel + 0.3 * np.eye(4), kernel[-1])
    assert result.mean["x1"].iloc[-1] == pytest.approx(weights @ readings[read])
    assert result.sd["x1"].iloc[-1] ** 2 == pytest.approx(1 - weights @ kernel[-1])
    assert np.isnan(result.innovations["y1"].iloc[2])


def test_exact_sensors_that_repeat_each_other_fix_the_state():
    system = LinearSystem(1, C=[[1], [2]], dt=1, Q=0, R=0)
    result = linear.kalman_filter(system, {"y1": [3, 3], "y2": [6, 6]}, covariance=1)
    assert_allclose(result.mean["x1"], 3)
    assert_allclose(result.sd["x1"], 0, atol=1e-12)


def test_kalman_bucy_agrees_with_integrating_its_equations():
    system, times = random_system(5), np.array([0, 0.2, 1.5, 4.0])
    A, B, C, Q, R = system.A, system.B, system.C, system.Q, system.R
    readings = np.array([[1, 0], [2, -1], [0, 1], [3, 3.0]])

    def slope(time, packed):
        x, P = packed[:4], packed[4:].reshape(4, 4)
        K, y = P @ C.T @ np.linalg.inv(R), [np.interp(time, times, column) for column in readings.T]
        return np.r_[A @ x + B @ [1, 2] + K @ (y - C @ x), (A @ P + P @ A.T + Q - K @ R @ K.T).ravel()]

    exact = solve_ivp(
        slope, (0, 4), np.r_[np.ones(4), np.eye(4).ravel()], t_eval=times, rtol=1e-10, atol=1e-10
    )
    data = {"time": times, "u1": 1, "u2": 2, "y1": readings[:, 0], "y2": readings[:, 1]}
    ours = linear.kalman_bucy(system, data, np.ones(4), covariance=1)
    assert_allclose(ours.mean, exact.y[:4].T, atol=1e-6)
    assert_allclose(ours.covariance.reshape(4, 16), exact.y[4:].T, atol=1e-6)


def test_kalman_bucy_reaches_the_closed_form_of_a_stiff_system_in_one_step():
    rates = np.array([-1e6, 1.0])
    data = {"time": [0, 50], "y1": 1, "y2": 1}
    result = linear.kalman_bucy(LinearSystem(np.diag(rates), Q=1e6, R=1), data, covariance=1)
    speed = np.sqrt(rates**2 + 1e6)
    assert_allclose(np.diag(result.covariance[-1]), rates + speed, rtol=1e-7)
    assert_allclose(result.mean.iloc[-1], (rates + speed) / speed, rtol=1e-7)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (LinearSystem([[1, 1], [0, 1]], C=[0, 1], dt=1, Q=1, R=1), "mode at 1 does not decay, and no sensor"),
        (LinearSystem(1, dt=1, Q=0, R=1), "Give process noise"),
        (LinearSystem(-1, Q=1, R=0), "R must be positive definite"),
        (LinearSystem(-1, Q=1), "has no R"),
        ("plant", "A str is not a linear system"),
    ],
)
def test_a_system_without_a_stationary_filter_is_refused(system, message):
    with pytest.raises(InputError, match=message):
        linear.stationary_filter(system)


def test_the_whiteness_alarm_keeps_its_false_alarm_rate():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(100_000, 4)))
    separate_windows = linear.whiteness_alarm(noise, false_alarm=0.05).iloc[99::100]
    # 4,000 independent verdicts: four standard errors are 0.014.
    assert separate_windows.to_numpy().mean() == pytest.approx(0.05, abs=0.014)


def test_the_whiteness_alarm_names_the_sensor_that_fails():
    system = LinearSystem(0.5 * np.eye(2), dt=1, Q=0.1, R=1)
    data, _ = linear.simulate(system, {"time": np.arange(600)}, seed=0)
    data.loc[300:, "y2"] += 2
    data.iloc[::7] = np.nan
    alarm = linear.whiteness_alarm(linear.stationary_filter(system).run(data).innovations)
    assert not alarm["y1"].any()
    assert not alarm.loc[:299, "y2"].any()
    assert alarm.loc[360:, "y2"].all()
