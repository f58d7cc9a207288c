"""The compiled products against NumPy's, at every small shape and on both sides of the change to BLAS."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from plantest.numerics.blas import add_product
from plantest.numerics.covariance import spread
from plantest.numerics.dense import cholesky, solve, transformed, transposed
from plantest.numerics.jit import kernel


@kernel
def add_to_block(c, a, b):
    add_product(c[1:-1, 1:-1], a.T, b, -2.0)


@kernel
def turned(a):
    return transposed(a)


def sparse(random, rows, columns, filled):
    return random.normal(size=(rows, columns)) * (random.random((rows, columns)) < filled)


def test_a_product_changes_its_block_and_nothing_around_it():
    random = np.random.default_rng(0)
    shapes = [*random.integers(0, 30, (400, 3)), (131, 200, 190), (9, 30, 1100), (260, 7, 4000)]
    for rows, columns, depth in shapes:
        a = sparse(random, depth, rows, random.choice([0.02, 0.3, 1.0]))
        b, c = random.normal(size=(depth, columns)), random.normal(size=(rows + 2, columns + 2))
        expected = c.copy()
        expected[1:-1, 1:-1] -= 2.0 * a.T @ b
        add_to_block(c, a, b)
        assert_allclose(c, expected, atol=1e-11)
        assert_array_equal(turned(a), a.T)


@pytest.mark.parametrize("band", [1, 5, 500])
def test_a_covariance_is_transformed_symmetrically(band):
    random = np.random.default_rng(band)
    for rows, columns in [*((n, n) for n in (*range(1, 34), 170)), (5, 20), (30, 17), (200, 150)]:
        F = np.tril(np.triu(random.normal(size=(rows, columns)), -band), band)
        P, Q = (root @ root.T for root in (random.normal(size=(n, n)) for n in (columns, rows)))
        result = transformed(P, F, F[:0], Q)
        assert_allclose(result, F @ P @ F.T + Q, atol=1e-10)
        assert_array_equal(result, result.T)


def test_a_weak_link_counts_where_the_error_behind_it_is_large():
    F, sd = np.eye(20), np.ones(20)
    F[0, 19], sd[19], F[1, 1], F[1, 2], sd[1] = 1e-12, 1e12, 0.0, 1e-3, 1e9
    assert_allclose(spread(np.diag(sd**2), F, np.zeros((20, 20))).diagonal()[:2], [2.0, 1e-6])


def test_a_system_is_solved_by_its_cholesky_factor():
    random = np.random.default_rng(1)
    for n in range(1, 20):
        root, right = random.normal(size=(n, 2 * n)), random.normal(size=(n, 7))
        factor = cholesky(root @ root.T)
        assert_allclose(factor, np.linalg.cholesky(root @ root.T), atol=1e-10)
        assert_allclose(solve(factor, right), np.linalg.solve(root @ root.T, right), atol=1e-9)
