import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from plantest import linear
from plantest.errors import InputError
from plantest.linear import LinearSystem


def test_discretisation_agrees_with_python_control():
    random = np.random.default_rng(0)
    theirs = control.ss(*(random.normal(size=shape) for shape in [(4, 4), (4, 2), (3, 4), (3, 2)]))
    ours = LinearSystem.of(theirs).discretise(0.7)
    assert_allclose(ours.A, theirs.sample(0.7).A, atol=1e-12)
    assert_allclose(ours.B, theirs.sample(0.7).B, atol=1e-12)


def test_noise_of_a_double_integrator_has_its_closed_form():
    step = LinearSystem([[0, 1], [0, 0]], Q=[0, 3]).discretise(2.0)
    assert_allclose(step.Q, 3 * np.array([[8 / 3, 2], [2, 2]]))


def test_a_stiff_system_is_discretised_exactly():
    rates, Q = np.array([1e7, 1.0, 1e-3]), np.array([[2.0, 1, 0], [1, 2, 1], [0, 1, 2]])
    step = LinearSystem(-np.diag(rates), np.ones(3), Q=Q, f0=[1, 2, 3]).discretise(5.0)
    sums = rates[:, None] + rates
    assert_allclose(step.Q, -Q * np.expm1(-5 * sums) / sums, rtol=1e-7)
    assert_allclose(step.f0, -np.array([1, 2, 3]) * np.expm1(-5 * rates) / rates, rtol=1e-7)


def test_the_operating_point_enters_a_run():
    system = LinearSystem(-2, 3, 4, 5, x0=10, u0=1, y0=100, f0=1)
    times = np.array([0, 0.3, 1.0])
    data, truth = linear.simulate(system, {"time": times, "u1": 2.0})
    rise = 2 * (1 - np.exp(-2 * times))
    assert_allclose(truth["x1"], 10 + rise)
    assert_allclose(data["y1"], 100 + 4 * rise + 5)


def test_foreign_systems_keep_their_step_and_names():
    named = LinearSystem.of(control.ss(0.5, 1, 1, 0, 0.1, states="level", inputs="feed", outputs="LT"), R=2)
    assert (named.dt, named.states, named.inputs, named.outputs) == (0.1, ("level",), ("feed",), ("LT",))
    assert_allclose(named.R, [[2]])
    assert LinearSystem.of(signal.StateSpace(-1, 1, 1, 0)).dt is None
    assert LinearSystem.of(signal.dlti([1], [1, -0.5], dt=2)).dt == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [[1, 2, 3], [4, 5, 6]]}, "A must be square"),
        ({"A": [[1, 2], [3]]}, "A must be real numbers"),
        ({"B": [1, 2, 3]}, "B must have 2 rows"),
        ({"C": [1, np.nan]}, "C holds a value that is not finite"),
        ({"Q": [[1, 2], [2, 1]]}, "Q must be positive semidefinite"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q must be symmetric"),
        ({"dt": 0}, "dt must be above zero"),
        ({"states": ["a", "a"]}, "states holds a twice"),
    ],
)
def test_a_bad_system_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        LinearSystem(**{"A": np.eye(2), **arguments})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"feed": [1, 1], "lt": [1, 2]}, "no column LT. Did you mean lt"),
        ({"feed": [1, np.nan], "LT": [1, 2]}, "no value for feed in row 1"),
        ({"feed": [1, 1], "LT": ["a", "b"]}, "LT must be one column of numbers"),
        ({"feed": [1, 1], "LT": [1, 2], "time": [0, 3]}, "steps every 1"),
        ({"feed": [1, 1], "LT": [1, 2], "time": [1, 0]}, "time must increase"),
        ({"feed": [], "LT": []}, "no rows"),
    ],
)
def test_bad_data_is_refused(data, message):
    system = LinearSystem(0.5, 1, 1, dt=1, Q=1, R=1, inputs=["feed"], outputs=["LT"])
    with pytest.raises(InputError, match=message):
        linear.kalman_filter(system, data, covariance=1)
