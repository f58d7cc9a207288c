from dataclasses import replace

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantest import linear
from plantest.errors import InputError
from plantest.linear import LinearSystem


def random_system(seed, states, outputs, dt=None):
    random = np.random.default_rng(seed)
    shapes = [(states, states), (states, 2), (outputs, states), (outputs, 2)]
    A, B, C, D = (random.normal(size=shape) for shape in shapes)
    return LinearSystem(A / np.sqrt(states), B, C, D, dt)


def error_dynamics(observer):
    return observer.system.A - observer.gain @ observer.system.C


@pytest.mark.parametrize("seed", range(10))
def test_one_output_gives_the_gain_of_python_control(seed):
    system = random_system(seed, 5, 1)
    for poles in ([-1, -2, -3, -1 + 2j, -1 - 2j], [-2] * 5):
        expected = np.ravel(control.acker(system.A.T, system.C.T, poles))
        assert_allclose(linear.luenberger(system, poles).gain[:, 0], expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_many_outputs_are_placed_as_robustly_as_by_python_control(seed):
    system, poles = random_system(seed, 6, 3), [-1, -2, -3, -4, -1 + 1j, -1 - 1j]
    ours = error_dynamics(linear.luenberger(system, poles))
    theirs = system.A - control.place(system.A.T, system.C.T, poles).T @ system.C
    assert_allclose(np.poly(ours), np.poly(poles), rtol=1e-8)
    assert np.linalg.cond(np.linalg.eig(ours)[1]) < 2 * np.linalg.cond(np.linalg.eig(theirs)[1])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("poles", [[-2] * 6, [-1 + 1j, -1 - 1j] * 3, [-1, -1, -1, -3, -2 + 1j, -2 - 1j]])
def test_poles_may_repeat_more_often_than_there_are_outputs(seed, poles):
    observer = linear.luenberger(random_system(seed, 6, 2), poles)
    assert_allclose(np.poly(error_dynamics(observer)), np.poly(poles), rtol=1e-7)


def test_complex_poles_are_placed_on_many_identical_integrators():
    poles = [-1 + 1j, -1 - 1j] * 8
    observer = linear.luenberger(LinearSystem(np.zeros((16, 16))), poles)
    assert_allclose(np.poly(error_dynamics(observer)), np.poly(poles), rtol=1e-8)


def test_a_duplicated_sensor_and_bad_scaling_do_no_harm():
    system, units = random_system(1, 4, 1), np.array([1e-6, 1, 1e3, 1e6])
    scaled = LinearSystem(system.A * units[:, None] / units, C=np.vstack([system.C, 1e4 * system.C]) / units)
    assert_allclose(linear.luenberger(scaled, [-1, -2, -3, -4]).poles, [-4, -3, -2, -1], rtol=1e-7)


@pytest.mark.parametrize(("outputs", "steps"), [(1, 6), (2, 3), (3, 2), (4, 2)])
def test_deadbeat_is_exact_after_the_fewest_steps(outputs, steps):
    system = random_system(3, 6, outputs, dt=1)
    data, truth = linear.simulate(system, {"u1": np.sin(np.arange(9)), "u2": 1.0}, np.arange(6))
    error = (linear.deadbeat(system).run(data) - truth).abs().max(axis=1).to_numpy()
    assert error[steps - 1] > 1e-3
    assert error[steps:].max() < 1e-8


def test_fewer_poles_replace_the_slowest_modes():
    system = LinearSystem([[-1, 1, 0], [0, -5, 1], [0, 0, 0.5]], C=[1, 0, 0])
    assert_allclose(linear.luenberger(system, [-2, -3]).poles, [-5, -3, -2])


def test_a_hidden_mode_stays_where_it_is():
    system = LinearSystem([[0.5, 1], [0, 2]], C=[0, 1], dt=1)
    assert_allclose(linear.luenberger(system, [0.1]).poles, [0.1, 0.5])
    with pytest.raises(InputError, match=r"1 mode that its sensors see. The rest stay at 0\.5"):
        linear.luenberger(system, [0.1, 0.2])


@pytest.mark.parametrize(
    ("system", "poles", "message"),
    [
        (LinearSystem([[1, 1], [0, 1]], C=[0, 1], dt=1), [0], "mode at 1 does not decay"),
        (LinearSystem(-1), [0.5], "left of the imaginary axis"),
        (LinearSystem(0.5, dt=1), [-2], "inside the unit circle"),
        (LinearSystem(np.eye(2)), [-1 + 1j, -2], "conjugate pairs"),
        (LinearSystem([[-1, 1], [-1, -1]]), [-3], "would split"),
        (LinearSystem(np.diag([1, 2])), [-3], "too few"),
        (LinearSystem(-np.diag(np.arange(1, 21)), C=np.ones(20)), -np.arange(21, 41), "cannot be placed"),
    ],
)
def test_poles_that_cannot_be_had_are_refused(system, poles, message):
    with pytest.raises(InputError, match=message):
        linear.luenberger(system, poles)


def test_a_continuous_observer_runs_as_in_python_control():
    system, times = random_system(2, 3, 1), np.linspace(0, 2, 21)
    observer = linear.luenberger(system, [-1, -2, -3])
    L, signals = observer.gain, np.array([np.ones(21), np.full(21, -2.0), np.sin(times)])
    theirs = control.ss(error_dynamics(observer), np.hstack([system.B - L @ system.D, L]), np.eye(3), 0)
    ours = observer.run({"time": times, **dict(zip(["u1", "u2", "y1"], signals, strict=True))}, [1, 2, 3])
    assert_allclose(ours, control.forced_response(theirs, times, signals, [1, 2, 3]).outputs.T, atol=1e-9)


def test_an_open_loop_error_decays_at_the_systems_own_rate():
    system, times = LinearSystem(-0.5, 1), np.linspace(0, 4, 9)
    data, truth = linear.simulate(system, {"time": times, "u1": np.cos(times)}, 3)
    assert_allclose((truth - linear.open_loop(system).run(data[["u1"]], 1))["x1"], 2 * np.exp(-0.5 * times))
    with pytest.raises(InputError, match="never forgets"):
        linear.open_loop(LinearSystem(0))


@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_disturbance_observer_finds_an_unknown_input(dt):
    system = LinearSystem(-1, [[1, 2]], 1, [[0, 0.5]], inputs=["heat", "leak"], x0=3, u0=[1, 1], y0=7)
    system = system.discretise(dt) if dt else system
    data, _ = linear.simulate(system, {"time": np.arange(300) / 10, "heat": 2.0, "leak": -4.0})
    observer = linear.luenberger(linear.with_disturbances(system, ["leak"]), [0.5, 0.6] if dt else [-2, -3])
    assert observer.run(data.drop(columns="leak"))["leak"].iloc[-1] == pytest.approx(-4)


def test_the_closed_loop_has_the_poles_of_feedback_and_observer():
    system = random_system(4, 3, 1)
    feedback = linear.state_feedback(system, [-1, -2, -3])
    loop = linear.closed_loop(linear.luenberger(system, [-4, -5, -6]), feedback)
    assert_allclose(np.sort(np.linalg.eigvals(loop.A)), [-6, -5, -4, -3, -2, -1], rtol=1e-6)
    ideal = control.ss(system.A - system.B @ feedback, system.B, system.C - system.D @ feedback, system.D)
    assert_allclose(control.ss(loop.A, loop.B, loop.C, loop.D)(1j), ideal(1j), rtol=1e-7)


def test_error_covariance_is_that_of_a_long_run():
    system = replace(LinearSystem([[0.9, 0.2], [0, 0.7]], C=[1, 0], dt=1), Q=[0.1, 0.2], R=0.5)
    observer = linear.luenberger(system, [0.2, 0.3])
    data, truth = linear.simulate(system, {"time": np.arange(8000)}, seed=0)
    # A variance from 8,000 nearly independent errors has an sd of about 2%.
    assert_allclose((observer.run(data) - truth).var(), np.diag(observer.error_covariance()), rtol=0.08)
