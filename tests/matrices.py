"""Small models whose matrices the tests know, and ways to look at distributed ones."""

import itertools
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp

from airga_mpi.errors import InputError


def chain(n):
    """Dense M and K of masses on springs, held at both ends."""
    springs = 1000 * np.sqrt(np.arange(2.0, n + 3))
    K = np.diag(springs[:-1] + springs[1:]) - np.diag(springs[1:-1], 1) - np.diag(springs[1:-1], -1)
    return np.diag(np.sqrt(np.arange(2.0, n + 2))), K


def truss(shape=(3, 2, 2)):
    """Dense M and K, and the nodes, of a free lattice of bars. Each node has the mass 2.5."""
    grid = np.array(list(itertools.product(*map(range, shape))), dtype=float)
    xyz = grid + 0.1 * np.random.default_rng(0).random(grid.shape)
    K = np.zeros((xyz.size, xyz.size))
    for a, b in itertools.combinations(range(len(xyz)), 2):
        if abs(grid[a] - grid[b]).max() == 1:
            strain = np.concatenate([xyz[a] - xyz[b], xyz[b] - xyz[a]])
            rows = np.r_[3 * a : 3 * a + 3, 3 * b : 3 * b + 3]
            K[np.ix_(rows, rows)] += 1e4 * np.outer(strain, strain)
    return 2.5 * np.eye(xyz.size), K, xyz


def gathered(comm, local):
    return np.concatenate(comm.allgather(local.toarray() if sp.issparse(local) else local))


def dense(A):
    starts, columns, values = A.getValuesCSR()
    local = sp.csr_array((values, columns, starts), shape=(len(starts) - 1, A.getSize()[1]))
    return gathered(A.getComm().tompi4py(), local)


@contextmanager
def refusal(comm, pattern):
    """The block must raise one and the same InputError on every rank."""
    with pytest.raises(InputError, match=pattern) as caught:
        yield
    assert len(set(comm.allgather(str(caught.value)))) == 1
