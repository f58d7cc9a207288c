import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_lyapunov

import plantest as pt
from plantest.flowsheets import recycle
from plantest.numerics import codegen
from plantest.numerics.flow import Flow, Interval, held
from plantest.numerics.steady import started
from plantest.numerics.transition import Propagator
from tests.plants import electrode, linear_plant


def stiff(algebraic=False):
    """Time constants of about 1 and 1e-6."""
    unit = pt.Unit("stiff")
    slow, fast = unit.state("slow", 1.0, noise=0.01), unit.state("fast", 1.0, noise=0.01)
    target = slow**2
    if algebraic:
        target = unit.algebraic("target", 1.0)
        unit.equation(ca.log(target), 2 * ca.log(slow))
    unit.derivative(slow, -fast)
    unit.derivative(fast, 1e6 * (target - fast))
    plant = pt.Flowsheet("s")
    plant.add(unit)
    plant.sensor("y", "stiff.fast", 0.01)
    return plant


def advanced(plant, dt, inputs=None):
    """The flow, the start, the end and the transition between."""
    flow = Flow(started(plant)[1])
    start, end = flow.system.point(), flow.system.point()
    interval = Interval(0.0, dt, held(start[flow.system.input_slice] if inputs is None else inputs))
    sd = np.array([max(state.sd, 1e-3) for state in flow.system.states])
    return flow, start, end, interval, sd, Propagator(flow).advance(end, interval, sd)


@pytest.mark.parametrize(
    ("plant", "dt", "inputs"),
    [(electrode(), 15.0, None), (stiff(), 0.02, None), (stiff(True), 0.02, None), (recycle(), 0.02, [13.0])],
    ids=["dae", "stiff", "stiff dae", "recycle"],
)
def test_the_transition_agrees_with_finite_differences(plant, dt, inputs):
    flow, start, _, interval, sd, transition = advanced(plant, dt, inputs)
    differences = np.empty_like(transition.whole)
    for k in range(flow.size):
        ends = [start.copy(), start.copy()]
        for end, sign in zip(ends, (1, -1), strict=True):
            end[k] += sign * 0.1 * sd[k]
            flow.advance(end, interval)
        differences[:, k] = (ends[0] - ends[1])[: flow.size] / (0.2 * sd[k])
    scaled = np.outer(1 / sd, sd)
    assert np.abs((transition.whole - differences) * scaled).max() < 0.01 * np.abs(differences * scaled).max()


@pytest.mark.parametrize("algebraic", [False, True])
def test_a_stiff_plant_follows_its_slow_closed_form(algebraic):
    _, _, end, *_ = advanced(stiff(algebraic), 3.0)
    assert end[0] == pytest.approx(1 / (1 + 3.0), rel=1e-5)


def test_a_stiff_plant_is_filtered_with_error_bars_that_hold():
    run = pt.simulate(stiff(), 4.0, 0.02, seed=1)
    result = pt.estimate(stiff(), run.data)
    assert (result.normalised_innovations**2).mean().item() == pytest.approx(
        1, abs=0.35
    )  # 3.5 standard errors


@pytest.mark.parametrize("speed", [1.0, 1e6])
def test_a_linear_plant_gets_the_exact_exponential_and_noise(speed):
    A, noise = np.array([[-0.5, 2.0], [-speed, -speed]]), np.array([0.3, 0.7])
    *_, transition = advanced(linear_plant(A, np.zeros((2, 0)), [[1, 0]], noise, [1.0]), 0.7)
    F, stationary = expm(0.7 * A), solve_continuous_lyapunov(A, -np.diag(noise**2))
    np.testing.assert_allclose(transition.whole, F, rtol=1e-8)
    np.testing.assert_allclose(transition.noise, stationary - F @ stationary @ F.T, rtol=1e-8)


def test_the_recycle_plants_path_agrees_with_scipy():
    flow, start, end, *_ = advanced(recycle(), 0.5, [13.0])

    def rates(_, x):
        return flow.system.function(np.concatenate([x, [13.0], start[86:]]))[0].full().ravel()

    reference = solve_ivp(rates, (0, 0.5), start[:85], method="LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(end[:85], reference, rtol=2e-5, atol=1e-6)


def test_without_a_compiler_the_functions_give_the_same_numbers(monkeypatch):
    function = started(recycle())[1].function
    point = started(recycle())[1].point() * 1.01
    compiled = codegen.accelerated([function])[0][0]
    monkeypatch.setenv("CC", "no-such-compiler")
    assert codegen.accelerated([function]) == [(function, 0)]
    np.testing.assert_array_equal(compiled(point)[0].full(), function(point)[0].full())
