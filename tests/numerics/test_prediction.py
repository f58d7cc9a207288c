"""The short cuts of the prediction, against SciPy's integral of the variational and Lyapunov equations."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_lyapunov

import plantest as pt
from plantest.model.assembly import assemble
from plantest.numerics.covariance import spread
from plantest.numerics.flow import Flow, Interval, held
from plantest.numerics.spans import PASSED
from plantest.numerics.transition import Propagator

DT, SD = 0.5, 0.05


def kinked_chain(size, place, speed, sizes):
    """Tanks that exchange with their neighbours, each in its own unit of measure. One spills over a weir."""
    unit = pt.Unit("chain")
    x = [unit.state(f"x{i}", s, noise=0.02 * s * (i % 3 > 0)) for i, s in enumerate(sizes)]
    level = [state / s for state, s in zip(x, sizes, strict=True)]
    spill = speed * ca.fmax(level[place] - 1.0, 0.0)
    for i in range(size):
        rate = 0.3 * (level[i - 1] - level[i] ** 2) + 0.1 * (level[(i + 1) % size] - level[i])
        unit.derivative(x[i], sizes[i] * (rate + {place: 1.0 - spill, place + 1: spill}.get(i, 0.0)))
    plant = pt.Flowsheet("s")
    plant.add(unit)
    return assemble(plant)


def integrated(system, start):
    n, (x, rates, *_) = len(start), system.equations()
    model = ca.Function("model", [x], [rates, ca.jacobian(rates, x)])
    intensity = np.diag([state.noise**2 for state in system.states])

    def motion(_, y):
        f, A = (value.full() for value in model(y[:n]))
        F, Q = y[n:].reshape(2, n, n)
        return np.concatenate([f.ravel(), (A @ F).ravel(), (A @ Q + Q @ A.T + intensity).ravel()])

    y = np.concatenate([start, np.eye(n).ravel(), np.zeros(n * n)])
    return solve_ivp(motion, (0, DT), y, rtol=1e-5, atol=1e-9, max_step=DT / 20).y[n:, -1].reshape(2, n, n)


@pytest.mark.parametrize(("size", "seed"), [(6, 0), (6, 1), (64, 2), (64, 3), (64, 4)])
def test_a_kink_is_followed_and_a_large_plant_keeps_its_exponential(size, seed):
    random = np.random.default_rng(seed)
    place, sizes = random.integers(size - 1), 10 ** random.uniform(-2, 2, size)
    system = kinked_chain(size, place, 10 ** random.uniform(0.3, 1.3), sizes)
    propagator, kept = Propagator(Flow(system)), []
    for first in (
        random.uniform(0.6, 0.9),
        0.1,
        1.5,
        random.uniform(0.6, 0.9),
    ):  # across, below, above, across
        start = sizes.copy()
        start[place] *= first
        F, _, Q = propagator.advance(start.copy(), Interval(0.0, DT, held(np.zeros(0))), SD * sizes)
        true_F, true_Q = integrated(system, start)
        assert np.abs((F - true_F) * sizes / sizes[:, None]).max() < 0.03
        sd = np.sqrt(true_Q.diagonal())
        assert np.abs((Q - true_Q) / np.outer(sd, sd)).max() < 0.1
        assert np.linalg.eigvalsh(Q / np.outer(sd, sd)).min() > -1e-4
        kept.append(propagator.save()["kept_whole"])
    assert size < 10 or (kept[0].shape == (size, size) and all(np.array_equal(kept[0], F) for F in kept))


@pytest.mark.parametrize(("fastest", "swing"), [(3.0, 0.0), (100.0, 2.0), (3.0, 40.0), (3.0, 64 * np.pi)])
def test_uneven_intervals_get_their_own_transitions(fastest, swing):
    """The plant is at rest, so each is an exponential. A table cannot resolve the fast swing, and must see that."""
    n, random = 14, np.random.default_rng(0)
    A = np.diag(-np.geomspace(0.01, fastest, n)) + np.diag(random.random(n - 1), -1)
    A[0, 1], A[1, 0] = swing, -swing
    unit, plant = pt.Unit("a"), pt.Flowsheet("s")
    x = ca.vertcat(*(unit.state(f"x{i}", 0.0, noise=0.1) for i in range(n)))
    for i in range(n):
        unit.derivative(x[i], (A @ x)[i] - x[i] ** 3)
    plant.add(unit)
    flow, stationary = Flow(assemble(plant)), solve_continuous_lyapunov(A, -0.01 * np.eye(n))
    propagator, resumed = Propagator(flow), Propagator(flow)
    for dt in 10 ** random.uniform(-2, 0.7, 60):
        resumed.load(propagator.save())
        (F, _, Q), again = (
            each.advance(np.zeros(n), Interval(0.0, dt, held(np.zeros(0))), np.ones(n))
            for each in (propagator, resumed)
        )
        true_F = expm(A * dt)
        np.testing.assert_allclose(F, true_F, atol=2e-4)
        np.testing.assert_allclose(Q, stationary - true_F @ stationary @ true_F.T, atol=2e-4 * Q.max())
        assert np.array_equal(F, again.whole) and np.array_equal(Q, again.noise)
    assert (propagator.state.read().tabulated[PASSED] == 1).any()


def valved(rates, noises):
    """A propagator of two states whose `rates` depend on a valve, beside 40 calm ones."""
    unit, plant = pt.Unit("a"), pt.Flowsheet("s")
    x = [unit.state(f"x{i}", 1.0, noise=noise) for i, noise in enumerate([*noises, *[0.1] * 40])]
    calm = [20 * (1.0 - state**2) for state in x[2:]]
    for state, rate in zip(x, [*rates(*x[:2], unit.parameter("valve", 0.0)), *calm], strict=True):
        unit.derivative(state, rate)
    plant.add(unit)
    plant.input("V", "a.valve")
    system = assemble(plant)
    propagator = Propagator(Flow(system))
    return lambda valve, *sd: propagator.advance(
        system.point(), Interval(0.0, DT, held(np.array([valve]))), np.array([*sd, *[SD] * 40])
    )


def test_what_leaves_a_small_tank_arrives_in_a_large_one():
    advance = valved(lambda small, large, valve: (-8 * valve * small, 8 * valve * small), (0.0, 0.0))
    for valve in (0.0, 1.0, 0.0):
        F = advance(valve, 0.01, 2.0).whole
        np.testing.assert_allclose(F[:2, :2], expm(DT * valve * np.array([[-8, 0], [8, 0]])), atol=1e-5)


def test_no_noise_passes_a_valve_that_has_closed():
    advance = valved(lambda feed, tank, valve: (1 - feed, 5 * valve * feed - 3 * tank), (0.1, 0.0))
    assert advance(1.0, SD, SD).noise[1, 1] > 1e-3
    assert abs(advance(0.0, SD, 1e-6).noise[1, 1]) < 1e-15


@pytest.mark.parametrize("first", [0.0, 1.0])
def test_a_weak_effect_counts_on_a_vague_state(first):
    """Its difference from another vague state may be known well enough to show the effect."""
    advance = valved(lambda level, rate, valve: (valve * rate, 0.0), (1e-4, 0.0))
    P = np.diag([1e6, 1e-10, *[SD**2] * 40])
    advance(first, 1e3, 1e-5)
    F, _, Q = advance(1.0, 1e3, 1e-5)
    assert spread(P, F, Q)[0, 1] == pytest.approx(DT * 1e-10, abs=0.0, rel=1e-6)


@pytest.mark.parametrize("dt", [0.0, DT])
def test_a_linear_plant_follows_its_closed_form_even_over_no_time(dt):
    unit, plant = pt.Unit("a"), pt.Flowsheet("s")
    x = unit.state("x", 2.0)
    unit.derivative(x, 1.0 - x)
    plant.add(unit)
    flow = Flow(assemble(plant))
    flow.advance(point := flow.system.point(), Interval(0.0, dt, held(np.zeros(0))))
    assert point[0] == pytest.approx(1.0 + np.exp(-dt))


def test_a_stiff_state_follows_a_gain_that_drifts():
    """The follower settles at once on gain times the leader, and so does its error."""
    unit, plant = pt.Unit("a"), pt.Flowsheet("s")
    leader, follower, gain = unit.state("x", 1.0), unit.state("y", 1.0), unit.parameter("gain", 1.0)
    unit.derivative(leader, 1e-3 * (1 - leader**2))
    unit.derivative(follower, 40 * (gain * leader - follower))
    plant.add(unit)
    propagator = Propagator(Flow(assemble(plant)))
    for value in np.linspace(1.0, 1.2, 5):
        F = propagator.advance(
            np.array([1.0, value, value]), Interval(0.0, DT, held(np.zeros(0))), np.ones(2)
        ).whole
        assert F[1, 0] / F[0, 0] == pytest.approx(value, rel=0.015)
