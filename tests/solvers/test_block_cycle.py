"""The compiled kernel against PETSc's products, the cycle on it, and the coarsening to corner nodes."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from petsc4py import PETSc

import airga_mpi
from airga_mpi.parallel import block_matrix
from airga_mpi.parallel.block_matrix import BlockMatrix, padded
from airga_mpi.parallel.slabs import Slab
from airga_mpi.parallel.tall import column_dots, random_block
from airga_mpi.solvers import cycle, multigrid
from airga_mpi.solvers.corners import corner_interpolation
from airga_mpi.solvers.linear import solve_loosely
from airga_mpi.solvers.pencil import PencilSolver
from tests.solids import Block, written

pytestmark = pytest.mark.mpi
SHIFT = 1e9


def shared_out(comm, A, size, empty_rank):
    """The PETSc matrix, and this rank's rows and columns. One rank may get none."""
    shares = np.cumsum([0, *(rank != empty_rank or comm.size == 1 for rank in range(comm.size))])
    rows, columns = (
        slice(*size * (count // size * shares[comm.rank : comm.rank + 2] // shares[-1])) for count in A.shape
    )
    local = A[rows]
    sizes = [(part.stop - part.start, count) for part, count in zip((rows, columns), A.shape)]
    csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
    matrix = PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)
    matrix.setBlockSizes(size, size)
    return matrix, rows, columns


@pytest.mark.parametrize("lanes", [2, 4, 8])
@pytest.mark.parametrize("empty_rank", [None, 0, 1])
@pytest.mark.parametrize(("size", "shape", "width"), [(3, (60, 60), 16), (3, (45, 18), 35), (1, (31, 47), 1)])
def test_the_kernel_multiplies_as_petsc_does(comm, monkeypatch, lanes, empty_rank, size, shape, width):
    monkeypatch.setattr(block_matrix, "MOST_LANES", lanes)
    rng = np.random.default_rng(width)
    A, X = sp.csr_array(rng.normal(size=shape) * (rng.random(shape) < 0.1)), rng.normal(size=(shape[1], width))
    matrix, rows, columns = shared_out(comm, A, size, empty_rank)
    ours, (x, y) = BlockMatrix.of(comm, matrix), matrix.createVecs()
    x.array[:] = X[columns, -1]
    matrix.mult(x, y)
    product, rough = ours(X[columns]), ours.in_single_precision()(X[columns])
    ours.destroy()
    assert ours.size == size
    np.testing.assert_allclose(product[:, -1], y.array, atol=1e-13)
    np.testing.assert_allclose(product, (A @ X)[rows], atol=1e-13)
    assert rough.dtype == np.float32
    np.testing.assert_allclose(rough, product, atol=1e-5)


@pytest.mark.parametrize("size", [1, 3])
def test_the_fused_update(comm, size):
    rng = np.random.default_rng(0)
    A, (x, b, out) = rng.normal(size=(24, 24)), rng.normal(size=(3, 24, 16))
    A = A @ A.T
    D = np.linalg.inv(A * scipy.linalg.block_diag(*[np.ones((size, size))] * (24 // size)))
    matrix, rows, _ = shared_out(comm, sp.csr_array(A), size, None)
    ours, expected = BlockMatrix.of(comm, matrix), 0.3 * out + 1.7 * x + 0.6 * D @ (b - A @ x)
    found = ours.update(
        padded(out[rows]), x[rows], b[rows], ours.inverse_diagonal(), keep=0.3, add=1.7, scale=0.6, sign=-1
    )
    ours.destroy()
    np.testing.assert_allclose(found, expected[rows], atol=1e-12)


def solid(comm, folder, kind, supports="x0, 1, 3\n", unit=1):
    block = Block(kind, (4, 2, 2) if kind != "hex8" else (8, 3, 2), (40.0, 10.0, 6.0))
    material = f"*MATERIAL, NAME=STEEL\n*ELASTIC\n{2.1e5 * unit:e}, 0.3\n*DENSITY\n{7.85e-9 * unit:e}\n"
    deck = block.deck(f"{material}*SOLID SECTION, ELSET=solid, MATERIAL=STEEL\n*BOUNDARY\n{supports}")
    return airga_mpi.read(written(comm, folder / "part.inp", deck), inputs="group:x1:x", comm=comm)


def whole(comm, A):
    return sp.vstack(comm.allgather(Slab.from_petsc(comm, A).local)).toarray()


@pytest.mark.parametrize("supports", ["x0, 1, 3\n", "x0, 1, 3\nx1, 3, 3\n"])
@pytest.mark.parametrize("kind", ["tet10", "hex20"])
def test_the_corners_carry_every_linear_motion(comm, folder, kind, supports):
    with solid(comm, folder, kind, supports) as system:
        interpolation, coarse = corner_interpolation(system)
        P, coarse = whole(comm, interpolation), np.concatenate(comm.allgather(coarse))
        motions = np.vstack(comm.allgather(system.rigid_vectors))
    motions = motions[:, [0, 1, 5]] if "x1" in supports else motions  # those that a support in z allows
    np.testing.assert_allclose(P @ motions[coarse], motions, atol=1e-12)
    assert coarse.mean() < 0.45 and set(np.unique(P)) == {0, 0.5, 1}


def test_a_linear_mesh_has_no_such_level(comm, folder):
    with solid(comm, folder, "hex8") as system:
        assert corner_interpolation(system) is None


@pytest.mark.parametrize("solver", ["block", "rcg"])
@pytest.mark.parametrize(("kind", "factored", "dense"), [("hex8", 0, 1000), ("tet10", 0, 1000), ("hex20", 10**6, 0)])
def test_the_cycle_is_symmetric_and_the_probe_is_beneath_its_spectrum(
    comm, folder, monkeypatch, solver, kind, factored, dense
):
    monkeypatch.setattr(multigrid, "FACTORED_ROWS", factored)
    monkeypatch.setattr(cycle, "DENSE_ROWS", dense)
    with solid(comm, folder, kind) as system, PencilSolver(system, solver, "amg") as pencil:
        S, norm = whole(comm, system.K) + SHIFT * whole(comm, system.M), pencil.norm(SHIFT)
        unit = np.eye(system.n)[slice(*system.K.getOwnershipRange())]
        inverse, probed = np.vstack(comm.allgather(norm.precondition(unit))), pencil.spectrum(SHIFT)
        assert ("corner" in pencil.at(SHIFT).description) == (kind != "hex8")
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-9 * abs(inverse).max())
    values = scipy.linalg.eigvalsh(S @ inverse @ S, S)
    assert values[0] / 2.5 < probed.lowest < values[0] and 0.01 < values[0] < values[-1] < 1.2


@pytest.mark.parametrize(("unit", "single"), [(1, True), (1e-22, True), (1e15, True), (1e-45, False), (1e40, False)])
def test_the_rough_cycle_follows_the_exact_one_in_any_units(comm, folder, monkeypatch, unit, single):
    monkeypatch.setattr(multigrid, "FACTORED_ROWS", 0)
    with solid(comm, folder, "hex20", unit=unit) as system, PencilSolver(system, "block", "amg") as pencil:
        norm = pencil.norm(SHIFT)
        B = random_block(system.rows, 19, seed=0) * norm.root_diagonal / np.sqrt(system.n)
        exact, rough = norm.precondition(B), norm.precondition(B, roughly=True)
        errors = np.sqrt(column_dots(comm, rough - exact, norm.times(rough - exact)) / column_dots(comm, B, exact))
        np.testing.assert_array_equal(norm.precondition(B), exact)
    assert errors.max() < 1e-4 and (errors.min() > 1e-12) == single


def test_loose_solves_take_loads_of_any_size(comm, folder, monkeypatch):
    monkeypatch.setattr(multigrid, "FACTORED_ROWS", 0)
    with solid(comm, folder, "hex20") as system, PencilSolver(system, "block", "amg") as pencil:
        S, sizes = whole(comm, system.K) + SHIFT * whole(comm, system.M), np.append(np.logspace(-60, 60, 5), 0)
        B = random_block(system.rows, len(sizes), seed=0) * sizes
        X, work = solve_loosely(pencil.norm(SHIFT), B, 1e-12, roughly=True)
        assert work == pytest.approx(column_dots(comm, B, pencil.norm(SHIFT).precondition(B)).sum(), rel=1e-4)
    X, exact = np.vstack(comm.allgather(X)), np.linalg.solve(S, np.vstack(comm.allgather(B)))
    assert (abs(X - exact) <= 1e-4 * abs(exact).max(axis=0)).all()


def test_the_cycle_keeps_nothing_of_petscs_hierarchy(comm, folder):
    with solid(comm, folder, "hex8") as system:
        A, pc = system.K.copy(), PETSc.PC().create(comm)
        pc.setOperators(A)
        pc.setType("gamg")
        pc.setUp()
        interpolation = pc.getMGInterpolation(1)
        ours = cycle.Cycle(comm, pc)
        pc.destroy()
        PETSc.garbage_cleanup(comm)
        holders = A.getRefCount(), interpolation.getRefCount()
        ours.release()
    assert holders == (1, 1)
