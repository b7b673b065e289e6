"""Split products and inner products, against rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from airga_mpi import System
from airga_mpi.basis.measuring.projection import Projector
from airga_mpi.full_model.products import Products
from airga_mpi.parallel import block_matrix
from airga_mpi.parallel.slabs import Slab
from airga_mpi.parallel.split import FINAL_SUMS, SplitMatrix
from airga_mpi.parallel.tall import inner_with_bound
from tests.matrices import gathered
from tests.sweep import elements

pytestmark = pytest.mark.mpi
ROUNDOFF = Fraction(1, 2**53)
rational = np.vectorize(Fraction, otypes=[object])


def exact_product(A, X):
    entries, X = sp.coo_array(A), rational(X)
    product = np.zeros(X.shape, object)
    for i, j, a in zip(entries.row, entries.col, entries.data):
        product[i] += Fraction(a) * X[j]
    return product


def own_rows(comm, n):
    """Unequal shares. From three ranks on, the first has none."""
    edges = n * np.arange(comm.size + 1) ** 2 // comm.size**2
    edges[1] *= comm.size < 3
    return slice(edges[comm.rank], edges[comm.rank + 1])


def split_products(comm, A, X, counts):
    """The rows' weights, and the whole value and the error bounds for each number of slices."""
    rows = own_rows(comm, len(X))
    matrix = Slab.of(comm, sp.csr_array(A)[rows]).to_petsc()
    split = SplitMatrix(comm, matrix, counts[0])
    products = [split.multiply(np.asfortranarray(X[rows]), count) for count in counts]
    weights = gathered(comm, split.weights)
    split.destroy()
    matrix.destroy()
    return weights, [(gathered(comm, value), error) for value, error in products]


def beam(rng, count=300):
    """Its columns are smooth, so that K·x cancels."""
    lengths = rng.uniform(0.7, 1.3, count) / count
    x, waves = np.append(0, np.cumsum(lengths))[:, None], rng.uniform(1, 5, 2)
    X = np.stack([np.sin(waves * x), waves * np.cos(waves * x)], axis=1).reshape(-1, 2)
    return elements.beam(lengths, 90.0, 1.0)[0], X


def mixed_units(rng):
    K, X = beam(rng, 30)
    units = 10.0 ** rng.integers(-9, 10, len(X))
    return K * np.outer(units, units), X / units[:, None] * [1e-20, 1e20]


def penalties(rng):
    springs = rng.uniform(1, 2, 80) * np.where(rng.random(80) < 0.2, 1e14, 1)
    return elements.springs(springs), np.cumsum(rng.normal(size=(81, 2)) / np.append(1, springs)[:, None], axis=0)


def equal_cells(rng):
    cell = rng.uniform(1e12, 2e12) * np.array([[1, -1], [-1, 1]]) + np.diag(rng.uniform(1, 2, 2))
    return sp.kron(sp.eye_array(50), cell), np.tile(rng.uniform(1, 2) + 1e-12 * rng.random((2, 2)), (50, 1))


def largest_sums(rng):
    """Full rows in which nothing cancels, of entries just under a power of two, need every bit of the sum."""
    A = 1 - 1e-3 * rng.random((64, 64))
    return (A + A.T) / 2, 1 - 1e-3 * rng.random((64, 2))


def empty_rows(rng):
    """A lumped mass with massless rows, and a column of zeros."""
    return np.diag(rng.uniform(1, 2, 20) * (np.arange(20) % 3 > 0)), rng.normal(size=(20, 2)) * [1, 0]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("model", [beam, mixed_units, penalties, equal_cells, largest_sums, empty_rows])
def test_a_products_error_is_within_its_bound(comm, model, seed):
    A, X = model(np.random.default_rng(seed))
    exact = exact_product(A, X)
    weights, products = split_products(comm, A, X, (1, 2, 3, 2))
    filled = weights[:, 0] > 0
    for value, bounds in products:
        beyond_last_bits = np.maximum(abs(rational(value) - exact) - FINAL_SUMS * ROUNDOFF * abs(exact), 0)
        squares = ((beyond_last_bits[filled] / rational(weights[filled])) ** 2).sum(axis=0)
        assert (squares <= rational(bounds) ** 2).all()
        assert not value[~filled].any() and not exact[~filled].any()


@pytest.mark.parametrize("kernel", [block_matrix.KERNEL, None], ids=["with the kernel", "without it"])
def test_each_slice_gains_digits(comm, monkeypatch, kernel):
    monkeypatch.setattr(block_matrix, "KERNEL", kernel)
    K, X = beam(np.random.default_rng(2))
    exact = exact_product(K, X).astype(float)
    (plain, first), (split, second), (_, third) = split_products(comm, K, X, (1, 2, 3))[1]
    assert abs(split - exact).max() < 1e-5 * abs(plain - exact).max()
    assert (second < 1e-5 * first).all() and (third < 1e-5 * second).all()


def inner_products(comm, X, blocks, earlier=0):
    rows = own_rows(comm, len(X))
    return inner_with_bound(comm, X[rows], [Y[rows] for Y in blocks], earlier)


@pytest.mark.parametrize("n", [2, 100, 3000])
def test_an_inner_products_error_is_within_its_bound(comm, n):
    """Equal rows round alike, and random ones cancel."""
    rng = np.random.default_rng(n)
    X = np.column_stack([np.full(n, 0.1), rng.normal(size=n) * 10.0 ** rng.integers(-6, 7, n)])
    blocks = [np.tile(rng.random(2), (n, 1)), rng.normal(size=(n, 2))]
    for Y, value, bound in zip(blocks, *inner_products(comm, X, blocks), strict=True):
        assert (abs(rational(value) - rational(X).T @ rational(Y)) <= rational(bound)).all()
        assert (bound < 1e-12 * abs(X).T @ abs(Y)).all()


def test_an_inner_products_bound_covers_earlier_roundings(comm):
    X, earlier = np.random.default_rng(0).uniform(1, 2, (10, 2)), 1000
    unrounded = rational(X) * (1 + earlier * ROUNDOFF)
    (value,), (bound,) = inner_products(comm, X, [X], earlier)
    assert (abs(rational(value) - rational(X).T @ unrounded) <= rational(bound)).all()


def test_a_projection_counts_an_asymmetry_in_the_last_digits(comm):
    """A matrix that is used in place is not symmetrised."""
    K, X = beam(np.random.default_rng(0), 100)
    K, rows = sp.csr_array(K + 1e-14 * sp.triu(abs(K), 1)), own_rows(comm, len(X))
    K_in_place, M_in_place = (Slab.of(comm, A[rows]).to_petsc() for A in (K, sp.eye_array(len(X), format="csr")))
    system = System(M_in_place, K_in_place, np.ones(len(X)), comm=comm)
    Z, ones = np.asfortranarray(X[rows]), np.ones((len(X[rows]), 1))
    exactly = Projector(Products(system), Z, 1.0, ones, np.full((2, 2), 1e-30), np.full(2, 1e-30), print)
    found = exactly.project(sp.csc_array(system.B), np.arange(1)).terms[0]
    exact = rational(X).T @ exact_product(K, X)
    assert abs(exact[0, 1] - exact[1, 0]) > 100 * np.diag(found.error).max()
    assert (abs(exact - rational(found.matrix)) <= rational(found.error)).all()
