"""The loop of the lumped parts, by norms: against dense solves, and against its singular directions."""

import numpy as np
import pytest
from mpi4py import MPI

import airga_mpi
from airga_mpi.bounds import general
from airga_mpi.bounds.closing import by_norms, error_sizes
from airga_mpi.bounds.error_bound import ErrorBound
from tests.laws import machine
from tests.laws.machine import BAND, F_HZ, B, C

KINDS = ["parts", "modal with parts"]


def bound_of(kind, max_basis=None, **values):
    with machine.system(kind, MPI.COMM_SELF) as system:
        certificate = airga_mpi.reduce(system, BAND, max_basis=max_basis).certificate
    return ErrorBound(certificate.under(certificate.laws.changed(**values)))


@pytest.mark.parametrize("seed", range(20))
def test_the_norms_hold_the_rest_of_a_loop(seed):
    """For errors as large as their sizes allow, and of any phases."""
    rng, joints, loads = np.random.default_rng(seed), 1 + seed % 4, 3
    T = rng.normal(size=(joints, joints, 2)) @ [1, 1j]
    w = rng.random(joints + loads)
    w[:joints] *= np.sqrt(rng.uniform(0.01, 0.9) / np.linalg.norm(T)) / np.linalg.norm(w[:joints])
    phases = np.exp(2j * np.pi * rng.random((len(w), len(w))))
    E = np.outer(w, w) * phases
    rest = E[joints:, :joints] @ np.linalg.solve(np.eye(joints) + T @ E[:joints, :joints], T @ E[:joints, joints:])
    bound = by_norms(T[None], w[None, :joints], w[None, joints:], np.zeros((1, loads, joints)))[0]
    assert (abs(rest) <= bound).all() and np.isfinite(bound).all()
    assert np.isinf(by_norms(T[None], 20 * w[None, :joints], w[None, joints:], np.zeros((1, loads, joints)))).all()


@pytest.mark.parametrize("max_basis", [20, None])
def test_the_sizes_hold_the_errors_with_each_joint(max_basis):
    bound = bound_of("parts", max_basis)
    data, solved = bound.data, bound.data.form.looped(F_HZ)
    count, on_joints = solved.y.shape[1], np.tile(np.diag(1 / data.form.joint_sizes), (len(F_HZ), 1, 1))
    loads = general.Loads(data, count, np.concatenate([solved.forces, -on_joints], axis=1))
    W = loads.open_errors(bound.gap, data.laws.coefficients(F_HZ), loads.mixed(solved.open), 0.0).sum(axis=0)
    own = loads.vectors[:, :count], loads.errors[:, :count], W[:, :count, :count]
    of_joints, of_loads = error_sizes(data, bound.gap, F_HZ, bound.on_the_cut(F_HZ), *own)
    assert (W[:, count:] <= 1.001 * of_joints[:, :, None] * np.hstack([of_loads, of_joints])[:, None]).all()


@pytest.mark.parametrize("k", [0.02, 300])
@pytest.mark.parametrize("kind", KINDS)
def test_the_norms_alone_bound_the_error_of_a_small_basis(monkeypatch, kind, k):
    bound = bound_of(kind, 24, k=k)
    monkeypatch.setattr(general, "NEGLIGIBLE", np.inf)
    H = np.array([C @ np.linalg.solve(machine.dynamic_stiffness(kind, s, k=k), B) for s in 2j * np.pi * F_HZ])
    terms = bound.terms(F_HZ)
    assert (abs(terms.response - H) <= terms.error() + 1e-11 * abs(H).max()).all()
    assert np.isfinite(terms.error()).mean() > 0.2


@pytest.mark.parametrize("max_basis", [24, None])
@pytest.mark.parametrize("kind", KINDS)
def test_they_do_not_weaken_the_bound(monkeypatch, kind, max_basis):
    bound = bound_of(kind, max_basis)
    usual = bound.terms(F_HZ).error()
    monkeypatch.setattr(general, "NEGLIGIBLE", 0)
    by_directions = bound.terms(F_HZ).error()
    np.testing.assert_allclose(usual, by_directions, rtol=1.1e-3)
    assert max_basis or (usual != by_directions).mean() > 0.5
