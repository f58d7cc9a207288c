import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantest import linear
from plantest.errors import InputError
from plantest.linear import LinearSystem

SYSTEM = LinearSystem([[-1, 2, 0], [-2, -1, 1], [0, 0, -0.3]], [1, 0, 2], [[1, 0, 0], [0, 1, 1]], [1, 0])


@pytest.mark.parametrize(
    ("system", "solve"), [(SYSTEM, control.lyap), (SYSTEM.discretise(0.5), control.dlyap)]
)
@pytest.mark.parametrize("duration", [None, 100])
def test_gramians_agree_with_python_control(system, solve, duration):
    A, B, C = system.A, system.B, system.C
    assert_allclose(linear.observability_gramian(system, duration), solve(A.T, C.T @ C), atol=1e-10)
    assert_allclose(linear.controllability_gramian(system, duration), solve(A, B @ B.T), atol=1e-10)


def test_a_double_integrator_has_a_gramian_only_over_a_duration():
    system = LinearSystem([[0, 1], [0, 0]], C=[1, 0])
    assert_allclose(linear.observability_gramian(system, 3), [[3, 4.5], [4.5, 9]])
    assert_allclose(linear.observability_gramian(system.discretise(1), 3), [[3, 3], [3, 5]])
    with pytest.raises(InputError, match="Give the Gramian a duration"):
        linear.observability_gramian(system)


def test_exact_readings_give_back_the_initial_state():
    data, _ = linear.simulate(SYSTEM, {"time": [0, 0.2, 1, 1.1], "u1": [1, -1, 2, 0]}, [3, -2, 5])
    data.loc[0.2, "y1"] = np.nan
    assert_allclose(linear.initial_state(SYSTEM, data), [3, -2, 5])


def test_readings_are_weighted_by_their_variance():
    system = LinearSystem(1, C=[[1], [1]], dt=1, R=[1, 4])
    assert linear.initial_state(system, {"y1": [0], "y2": [5]})["x1"] == pytest.approx(1)


def test_a_state_that_the_readings_leave_open_is_named():
    system = LinearSystem([[1, 1], [0, 1]], C=[0, 1], dt=1, states=["position", "speed"])
    with pytest.raises(InputError, match="do not determine position:"):
        linear.initial_state(system, {"y1": [1, 1, 1]})
