import itertools

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantest.estimators.polynomial.carleman import Carleman
from plantest.estimators.polynomial.monomials import Monomials


def gaussian_nodes(count):
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def test_moments_are_those_of_gaussian_and_uniform_variables():
    mean, covariance = Monomials(1, 3).moments(np.array([2.0]))
    assert_allclose(mean, [1, 0, 4, 0])
    assert_allclose(np.diag(covariance), [0, 4, 2 * 16, 15 * 64])
    mean, covariance = Monomials(1, 3).moments(np.array([3**-0.5]), np.array([True]))
    assert_allclose(np.diag(covariance) + mean**2, [1, 1 / 3, 1 / 5, 1 / 7])


def test_adding_is_the_binomial_theorem():
    monomials, (a, b) = Monomials(3, 3), np.random.default_rng(0).normal(size=(2, 3))
    assert_allclose(monomials.adding(monomials.at(b)) @ monomials.at(a), monomials.at(a + b))


@pytest.mark.parametrize("order", [2, 3])
def test_the_error_of_the_approximation_falls_with_the_next_power(order):
    x, given = ca.SX.sym("x", 2), ca.SX.sym("given")
    function = ca.Function("g", [x, given], [ca.vertcat(ca.exp(x[0]) * x[1], given * ca.sin(x[0] + x[1]))])
    carleman, point = Carleman(function, order), np.array([0.3, 0.8])
    size = len(carleman.source)
    near = carleman.expand(point, np.array([2.0]), carleman.target.moments(np.zeros(2)), np.eye(size))

    def error(step):
        exact = carleman.target.at(function(point + step, 2.0).full().ravel() - near.value)
        return np.abs(exact - near.matrix @ carleman.source.at(step)).max()

    step = np.array([1e-2, 2e-2])
    assert np.log2(error(step) / error(step / 2)) == pytest.approx(order + 1, abs=0.05)


def test_cubic_moments_pass_through_a_linear_map_as_by_quadrature():
    A, sd, noise = np.array([[0.5, 1], [-1, 0.2]]), np.array([1.0, 0.5]), np.array([0.3, 0.7])
    x = ca.SX.sym("x", 2)
    carleman = Carleman(ca.Function("g", [x, ca.SX.sym("given", 0)], [A @ x]), 3)
    mean, covariance = carleman.source.moments(sd)
    products = covariance + np.outer(mean, mean)
    step = carleman.expand(np.zeros(2), np.zeros(0), carleman.target.moments(noise), products)
    nodes, weights = (np.array(list(itertools.product(column, repeat=4))) for column in gaussian_nodes(4))
    after = carleman.target.at(nodes[:, :2] * sd @ A.T + nodes[:, 2:] * noise)
    assert_allclose(step.matrix @ mean, weights.prod(axis=1) @ after, atol=1e-12)
    exact = np.cov(after.T, aweights=weights.prod(axis=1), ddof=0)
    assert_allclose(step.matrix @ covariance @ step.matrix.T + step.covariance, exact, atol=1e-10)
