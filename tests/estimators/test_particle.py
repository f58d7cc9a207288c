import casadi as ca
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import plantest as pt
from tests.plants import batch_reactor, linear_plant, oscillator, tanks


def test_it_nears_the_kalman_filter_as_sampling_theory_says():
    data = pt.simulate(oscillator(), 3, seed=0).data
    kalman = pt.estimate(oscillator(), data, method="kalman")
    for count in (250, 4000):
        ours = pt.estimate(oscillator(), data, method="particle", particles=count)
        # At least a tenth of the particles count, so a mean errs by sqrt(10 / count) sds at most.
        allowed = (10 / count) ** 0.5
        assert (((ours.mean - kalman.mean) / kalman.sd) ** 2).to_numpy().mean() ** 0.5 < allowed
        assert ((ours.sd / kalman.sd - 1) ** 2).to_numpy().mean() ** 0.5 < allowed
        assert ours.log_likelihood == pytest.approx(kalman.log_likelihood, abs=allowed * len(data) ** 0.5)


def test_a_posterior_with_two_modes_is_that_of_a_fine_grid():
    unit, plant = pt.Unit("unit", period=1), pt.Flowsheet(dt=1)
    x = unit.state("x", 0.3, noise=0.5, initial_sd=1.5)
    unit.update(x, 0.5 * x + 2 * ca.tanh(x) + 0.2)
    plant.add(unit)
    plant.sensor("y", x**2 / 4, 0.3)
    data = pt.simulate(plant, 10, seed=2).data
    ours = pt.estimate(plant, data, method="particle", particles=5000, screen=False)

    grid = np.linspace(-9, 9, 601)
    moves = norm.pdf(grid[:, None], 0.5 * grid + 2 * np.tanh(grid) + 0.2, 0.5) * (grid[1] - grid[0])
    mass, total, minor = norm.pdf(grid, 0.3, 1.5) * (grid[1] - grid[0]), 0.0, 0.0
    for k, reading in enumerate(data["y"]):
        mass = (moves @ mass if k else mass) * norm.pdf(reading, grid**2 / 4, 0.3)
        total, mass = total + np.log(mass.sum()), mass / mass.sum()
        mean, minor = mass @ grid, max(minor, min(mass[grid < -1].sum(), mass[grid > 1].sum()))
        sd = (mass @ (grid - mean) ** 2) ** 0.5
        assert_allclose([ours.mean.iloc[k, 0], ours.sd.iloc[k, 0]], [mean, sd], atol=0.15 * sd)
    assert minor > 0.1
    assert ours.log_likelihood == pytest.approx(total, abs=0.3)


def test_a_prior_is_cut_off_at_its_bounds_and_a_wide_one_does_not_starve_the_cloud():
    run = pt.simulate(batch_reactor(), 6, seed=0)
    ours = pt.estimate(batch_reactor((0.1, 4.5), 6.0), run.data, method="particle", particles=500)
    assert ((ours.mean - run.truth).abs() < 4 * ours.sd).to_numpy().all()
    assert ours.sd.iloc[-1].max() < 0.03


def test_parameters_keep_their_spread_through_many_resamplings():
    data = pt.simulate(tanks(), 20, changes={"tank1.valve": 0.6}).data
    ours, ekf = (pt.estimate(tanks(), data, method=m, track="*.valve") for m in ("particle", "central"))
    assert_allclose(ours.sd.iloc[-1], ekf.sd.iloc[-1], rtol=0.35)
    assert ((ours.mean - ekf.mean).abs() < ekf.sd).iloc[-1].all()


def test_the_seed_fixes_the_draws():
    data = pt.simulate(oscillator(), 0.5).data
    first, again, other = (pt.estimate(oscillator(), data, method="particle", seed=k).mean for k in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_a_plant_too_large_and_a_cloud_too_small_are_refused():
    large = linear_plant(-np.eye(21), np.zeros((21, 0)), np.eye(1, 21), [0.1] * 21, [0.1])
    data = pd.DataFrame({"time": [0, 1], "y0": 0.0})
    with pytest.raises(pt.InputError, match=r"21 uncertain states.*grow exponentially.*Use --method ukf"):
        pt.estimate(large, data, method="particle")
    with pytest.raises(pt.InputError, match="particles must be from 100"):
        pt.estimate(large, data, method="particle", particles=5)
    with pytest.raises(pt.InputError, match="too few for 3 uncertain states"):
        pt.estimate(oscillator(), pt.simulate(oscillator(), 1).data, method="particle", particles=100)
