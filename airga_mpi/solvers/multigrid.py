"""PETSc's multigrid hierarchies: GAMG alone, or beneath a first level on a quadratic mesh's corners."""

import numpy as np
from petsc4py import PETSc

from ..full_model.system import System
from ..parallel.tall import orthonormal
from . import mumps

FACTORED_ROWS = 50_000  # a level of corners up to this size is factored
MOST_RANKS = 16  # for that. On more, the factor's solves would leave most of them waiting
# The block cycle has smoothers and a coarsest solver of its own, so PETSc need not set any up.
FOR_THE_CYCLE: dict[str, object] = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
    "pc_gamg_coarse_eq_limit": 120,
}
ON_ONE_RANK: dict[str, object] = {"matptap_via": "rap"}  # the Galerkin products then take a third less time
COARSE = "mg_coarse_"


def set_near_null_space(system: System, A: PETSc.Mat, rigid_vectors: np.ndarray | None) -> None:
    """These vectors, or else any that the user has set on K. Collective."""
    if rigid_vectors is None:
        if (space := system.K.getNearNullSpace()).handle:
            A.setNearNullSpace(space)
        return
    vectors = []
    for column in orthonormal(system.comm, rigid_vectors).T:
        vectors.append(A.createVecRight())
        vectors[-1].array[:] = column
    space = PETSc.NullSpace().create(vectors=vectors, comm=A.comm)
    A.setNearNullSpace(space)
    for owned in (space, *vectors):
        owned.destroy()


def corner_options(
    system: System, coarse: np.ndarray, gamg: dict[str, object], *, by_kernel: bool
) -> dict[str, object]:
    """For the PC of `from_corners`. `gamg` are the options of a plain GAMG. Collective."""
    comm, smoother = system.comm, {"mg_levels_ksp_max_it": 3, "mg_levels_pc_type": "pbjacobi"}
    beneath = gamg | (FOR_THE_CYCLE if by_kernel else {})
    if mumps.available() and comm.allreduce(int(coarse.sum())) <= FACTORED_ROWS and comm.size <= MOST_RANKS:
        factor = {
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": "mumps",
            f"mat_mumps_icntl_{mumps.ORDERING}": mumps.METIS,
        }
        beneath = {"pc_type": "none"} if by_kernel else dict(factor)
    return (FOR_THE_CYCLE if by_kernel else smoother) | {COARSE + name: value for name, value in beneath.items()}


def from_corners(system: System, pc: PETSc.PC, interpolation: PETSc.Mat, coarse: np.ndarray) -> None:
    """Set up a PC that has its operators, with two levels. It takes the interpolation over. Collective."""
    assert system.rigid_vectors is not None
    A = pc.getOperators()[1]
    on_corners = A.ptap(interpolation)
    on_corners.setBlockSize(A.getBlockSize())
    on_corners.setOption(PETSc.Mat.Option.SPD, True)
    set_near_null_space(system, on_corners, system.rigid_vectors[coarse])
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, interpolation)
    pc.getMGCoarseSolve().setOperators(on_corners)
    for smoother in (pc.getMGCoarseSolve(), pc.getMGSmoother(1)):
        smoother.setFromOptions()
    for owned in (on_corners, interpolation):
        owned.destroy()
    pc.setUp()
    pc.setUpOnBlocks()
