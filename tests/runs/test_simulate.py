import casadi as ca
import numpy as np
import pytest
from scipy import stats

import plantest as pt
from tests.plants import linear_plant, tanks


def lag():
    return linear_plant([[-2.0]], [[2.0]], [[1.0]], [0.4], [0.1])


def test_a_step_applies_from_its_row_on():
    run = pt.simulate(lag(), 2, noise=False, changes={"u0": {1.0: 3.0}})
    time = run.truth.index.to_numpy()
    np.testing.assert_allclose(
        run.truth["unit.x0"], 3 * (1 - np.exp(-2 * np.maximum(time - 1, 0))), atol=1e-12
    )
    assert run.data["u0"][[0.9, 1.0]].tolist() == [0.0, 3.0]


@pytest.mark.parametrize("dt", [0.2, 1.0])
def test_a_nonlinear_plant_has_its_stationary_law(dt):
    """dx = -4 tanh(x) dt + 2 dW rests with the density 1/(2 cosh(x)^2), a logistic one."""
    unit = pt.Unit("u")
    x = unit.state("x", 0.0, noise=2.0)
    unit.derivative(x, -4 * ca.tanh(x))
    plant = pt.Flowsheet()
    plant.add(unit)
    plant.sensor("y", "u.x", 0.3)
    run = pt.simulate(plant, 3000, dt, seed=1)
    apart = run.truth["u.x"].iloc[:: round(2 / dt)]
    assert stats.kstest(apart, stats.logistic(scale=0.5).cdf).pvalue > 0.001
    assert stats.kstest(run.data["y"] - run.truth["u.x"], stats.norm(scale=0.3).cdf).pvalue > 0.001


def test_a_linear_plant_has_its_stationary_variance():
    x = pt.simulate(lag(), 8000, 2.0, seed=1, excite=False).truth["unit.x0"]
    assert x.var() == pytest.approx(0.4**2 / 4, rel=0.08)  # 3.6 standard errors


def test_the_seed_decides_everything_and_excitation_stays_in_its_range():
    first, again, other = (pt.simulate(tanks(), 20, seed=seed, hold=0.5).data for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    assert first["FT"].between(0.3, 0.7).all()
    assert first["FT"].nunique() == 41


def test_a_parameter_changes_in_time_and_is_part_of_the_truth():
    run = pt.simulate(
        tanks(1), 200, 1.0, noise=False, excite=False, changes={"tank1.valve": lambda t: 0.5 - 0.25 * (t > 5)}
    )
    assert run.truth.iloc[-1].tolist() == pytest.approx([4.0, 0.25], rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"duration": -1}, "above zero"),
        ({"duration": 1e15}, "intervals"),
        ({"duration": 1, "changes": {"FX": 1}}, "FT"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(pt.InputError, match=cause):
        pt.simulate(tanks(), **arguments)
