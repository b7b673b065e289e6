"""The frequencies of a reduced model that someone has put in other coordinates."""

import numpy as np
import pytest

from airga_mpi.reduced_model.model import ReducedModel
from airga_mpi.reduced_model.modes import over_modes

F_HZ = np.array([3.0, 40.0, 41.0, 900.0])
SQUARES = list((2 * np.pi * F_HZ) ** 2)


def model(M, K):
    ports = np.ones((len(K), 1))
    return ReducedModel(M, 1e-4 * K, K, ports, ports.T, 0.0, 1e-4, ["u"], ["y"])


@pytest.mark.parametrize("units", [0, 6])
@pytest.mark.parametrize(
    ("mass", "stiffness", "expected"),
    [
        pytest.param([1, 1, 1, 1], SQUARES, F_HZ, id="definite"),
        pytest.param([1, 1, 1, 1, 0, 0], [*SQUARES, 1e4, 1e6], F_HZ, id="massless"),
        pytest.param([1, 1, 1, 1, 1, 0], [0, *SQUARES, 1e4], [0, *F_HZ], id="rigid and massless"),
        pytest.param([1, 1, 1, 1, 0], [*SQUARES, 0], F_HZ, id="neither mass nor stiffness"),
        pytest.param([0, 0], [1, 2], [], id="no mass"),
    ],
)
def test_frequencies_do_not_depend_on_the_coordinates(mass, stiffness, expected, units):
    for seed in range(20):
        turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(mass), len(mass))))[0]
        T = turn * np.logspace(-units, units, len(mass))
        found = model(T.T @ np.diag(mass) @ T, T.T @ np.diag(stiffness) @ T).eigenfrequencies_hz
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-3)


def test_two_springs_in_series_about_a_massless_joint():
    K = np.array([[6.0, -6.0], [-6.0, 9.0]])
    assert model(np.diag([0.5, 0.0]), K).eigenfrequencies_hz == pytest.approx([1 / np.pi])


@pytest.mark.parametrize("shape", [(2, 3, 9), (12, 9, 3), (5, 7, 7), (0, 2, 2), (3, 0, 2)])
@pytest.mark.parametrize("entries", [1, 2**20])
def test_a_sum_over_modes_is_the_same_in_any_order_and_in_pieces(monkeypatch, shape, entries):
    monkeypatch.setattr("airga_mpi.reduced_model.modes.ENTRIES", entries)
    gains, left, right = (np.random.default_rng(size).normal(size=(6, size)) for size in shape)
    np.testing.assert_allclose(over_modes(gains.T, left, right), np.einsum("kf,ki,kj->fij", gains, left, right))
