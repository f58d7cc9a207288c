"""With full memories, a tree of filters is FilterPy's Kalman filter and smoother."""

import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import KalmanFilter
from scipy.linalg import expm

import plantest as pt
from plantest.distributed import control
from plantest.distributed.course import with_courses
from plantest.distributed.partition import partition
from plantest.model.assembly import assemble
from plantest.numerics.flow import Flow, Interval
from plantest.numerics.transition import Propagator
from tests.plants import lag

UNITS, SIZE, DT = 5, 2, 0.05
STREAMS = [
    (0, 1),
    (1, 2),
    (1, 3),
    (2, 4),
    (3, 4),
    (4, 0),
    (2, 1),
]  # a branch, a recycle, and two-way coupling
READ, SENSOR_SD = [2, 6, 9], np.array([0.1, 0.05, 0.2])
TOLERANCE = 1e-5


@pytest.fixture(autouse=True)
def full_memories(monkeypatch):
    """Memories keep four directions to spare, which is all that these edges have, if chosen in every step."""
    monkeypatch.setattr(control, "LONGEST_KEPT", 1)


def network(seed, discrete):
    """The plant, and its F and Q. Each stream is the sender's second state, and drives the receiver's first."""
    random, n = np.random.default_rng(seed), UNITS * SIZE
    A, noise = np.zeros((n, n)), random.uniform(0.1, 1.0, n)
    for k in range(0, n, SIZE):
        A[k : k + SIZE, k : k + SIZE] = random.uniform(-1, 1, (SIZE, SIZE)) - 2 * np.eye(SIZE)
    for sender, receiver in STREAMS:
        A[SIZE * receiver, SIZE * sender + 1] = random.uniform(0.5, 1.0)
    if discrete:
        A = np.eye(n) + 0.3 * A
    plant = pt.Flowsheet(dt=DT)
    for k in range(UNITS):
        unit, own = pt.Unit(f"u{k}", **({"period": DT} if discrete else {})), range(SIZE * k, SIZE * (k + 1))
        known = {i: unit.state(f"x{i}", 0.0, noise=noise[i], initial_sd=1.0) for i in own}
        for sender, receiver in STREAMS:
            if receiver == k:
                known[SIZE * sender + 1] = unit.inlet(f"from{sender}", ["x"]).x
            if sender == k:
                unit.outlet(f"to{receiver}", x=known[own[1]])
        for i in own:
            (unit.update if discrete else unit.derivative)(
                known[i], sum(A[i, j] * x for j, x in known.items())
            )
        plant.add(unit)
    for sender, receiver in STREAMS:
        plant.connect(f"u{sender}.to{receiver}", f"u{receiver}.from{sender}")
    for i, sd in zip(READ, SENSOR_SD, strict=True):
        plant.sensor(f"y{i}", f"u{i // SIZE}.x{i}", sd)
    if discrete:
        return plant, A, np.diag(noise**2 * DT)
    van_loan = expm(DT * np.block([[-A, np.diag(noise**2)], [np.zeros((n, n)), A.T]]))
    return plant, van_loan[n:, n:].T, van_loan[n:, n:].T @ van_loan[:n, n:]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("discrete", [True, False])
def test_the_filter_its_likelihood_and_its_smoother(seed, discrete):
    plant, F, Q = network(seed, discrete)
    readings = 0.1 * np.random.default_rng(seed).normal(size=(40, len(READ)))
    kalman = KalmanFilter(len(F), len(READ))
    kalman.F, kalman.Q, kalman.H, kalman.R = F, Q, np.eye(len(F))[READ], np.diag(SENSOR_SD**2)
    means, covariances, log_likelihood = [], [], 0.0
    for k, row in enumerate(readings):
        if k:
            kalman.predict()
        kalman.update(row)
        means.append(kalman.x.copy())
        covariances.append(kalman.P.copy())
        log_likelihood += kalman.log_likelihood
    filtered = np.array(means), np.array(covariances)

    data = pd.DataFrame(readings, pd.Index(DT * np.arange(40), name="time"), [f"y{i}" for i in READ])
    for smooth, (mean, P) in ((False, filtered), (True, kalman.rts_smoother(*filtered)[:2])):
        result = pt.estimate(plant, data, method="distributed", screen=False, smooth=smooth)
        assert len(result.filters) == UNITS
        np.testing.assert_allclose(result.mean, mean[..., 0], atol=TOLERANCE)
        np.testing.assert_allclose(result.sd**2, P.diagonal(0, 1, 2), rtol=TOLERANCE)
        assert result.log_likelihood == pytest.approx(log_likelihood, abs=10 * TOLERANCE)


def test_a_long_chain_of_noiseless_stages_has_a_true_covariance_and_is_filtered_exactly():
    """Its last stages lie more integrations from the noise than a short Taylor series reaches."""
    pipe = pt.Unit("pipe")
    stages = [pipe.state(f"x{k}", 1.0, noise=0.1 * (k == 0), initial_sd=0.05) for k in range(12)]
    for before, stage in zip([1.0, *stages], stages, strict=False):
        pipe.derivative(stage, before - stage)
    pipe.outlet("out0", x=stages[-1])
    plant = pt.Flowsheet(dt=0.2)
    plant.add(pipe, lag("tank", 1.0, 0.01))
    plant.connect("pipe.out0", "tank.in0")
    plant.sensor("first", "pipe.x0", 0.001)
    plant.sensor("last", "tank.x", 0.01)
    data = pt.simulate(plant, 10, seed=1).data
    kalman, tree = (pt.estimate(plant, data, method=method) for method in ("kalman", "distributed"))
    np.testing.assert_allclose(tree.sd, kalman.sd, rtol=0.01)

    augmented = Propagator(Flow(with_courses(partition(plant, assemble(plant))[0].system)), definite=True)
    augmented.set_noise(np.eye(augmented.flow.size)[0])
    Q = augmented.advance(augmented.middle.copy(), Interval(0.0, 0.2, np.ones((3, 1))), np.ones(14)).noise
    assert np.linalg.eigvalsh(Q / np.sqrt(np.outer(Q.diagonal(), Q.diagonal()))).min() > -1e-9
