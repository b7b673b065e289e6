"""One timed run for scripts/bench, in a process of its own: `contenders.py TASK.json FILE`.

A contender gets a checked system and returns its figures, with its reduced response H[frequency, output, input] if it
has one. FILE receives them as an .npz.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from bench_models import MOST_OUTPUTS, SAMPLED_OUTPUTS
from mpi4py import MPI
from petsc4py import PETSc

from airga_mpi import RecyclingCG, System, reduce
from airga_mpi.bounds.error_bound import ErrorBound
from airga_mpi.commands.one_run import Reduction
from airga_mpi.loading.load import load_source
from airga_mpi.loading.request import describe_model
from airga_mpi.loading.spec import ModelSpec
from airga_mpi.options import Settings
from airga_mpi.paper.algorithm import Outer
from airga_mpi.parallel.memory import reuse_freed_memory
from airga_mpi.parallel.ranks import total
from airga_mpi.parallel.tall import by_columns, random_block
from airga_mpi.parallel.usage import peak_memory_mb
from airga_mpi.reduced_model.modes import Modes
from airga_mpi.solvers.multigrid import set_near_null_space
from airga_mpi.solvers.pencil import PencilSolver, shifted_matrix
from airga_mpi.solvers.preconditioners import PREFIX, PRESETS, defaults

COMM = MPI.COMM_WORLD
ORDERINGS = {"METIS": 5, "PORD": 4}  # MUMPS's best two, each on whole nodes
Figures = dict[str, Any]
Band = tuple[float, float]
Response = Callable[[np.ndarray], dict[str, np.ndarray]]
MOST_VALUES = 4_000_000  # of a sampled response


def now() -> float:
    COMM.barrier()
    return time.perf_counter()


def usual_shift(system: System, band: Band) -> float:
    return system.laws.shift_at(2 * np.pi * band[1] / 3)


def airga(system: System, band: Band, **options: Any) -> tuple[Figures, Response]:
    peaks, options = [], {"count_modes": False} | options  # no alternative counts the modes
    with Reduction(system, Settings(band=band, **options)) as run:
        for state in run:
            if isinstance(state, Outer):
                peaks.append(COMM.allreduce(peak_memory_mb()))
        result = run.result()
    record = result.record
    figures = {name: record[name] for name in ("order", "basis_size", "error_bound", "eigenfrequencies_hz")}
    figures |= {"seconds": record["seconds"]["reduce"], "phases": record["phase_seconds"], "outer_peaks": peaks}

    def response(f_hz: np.ndarray) -> dict[str, np.ndarray]:
        assert result.certificate
        if len(system.output_names) > MOST_OUTPUTS:
            return {"H": result.model.response(f_hz)[:, :SAMPLED_OUTPUTS]}
        certificate = result.certificate.under(result.model.laws)
        return {"H": result.model.response(f_hz), "scale": ErrorBound(certificate).terms(f_hz).scale}

    return figures | record["counts"], response


def step(system: System, band: Band) -> tuple[Figures, None]:
    """The step responses with their peaks and bounds. The reduction is not counted."""
    result, start = reduce(system, band), now()
    assert result.simulate("step").met
    return {"seconds": now() - start}, None


def count(system: System, band: Band) -> tuple[Figures, None]:
    """The modes beneath the band and in it, from the negative pivots of K − ω²M."""
    with PencilSolver(system, "direct", "cholesky") as pencil:
        beneath, up_to_top = (pencil.inside(2 * np.pi * f_hz).negative_pivots for f_hz in band)
    return {"beneath": beneath, "modes": up_to_top - beneath}, None


def _mumps(pc: PETSc.PC, A: PETSc.Mat, ordering: str) -> None:
    options = PETSc.Options(pc.getOptionsPrefix())
    options["mat_mumps_icntl_7"], options["mat_mumps_icntl_15"] = ORDERINGS[ordering], -A.getBlockSize()
    pc.setType("cholesky")
    pc.setFactorSolverType("mumps")


def bare(system: System, band: Band, modes: int, ordering: str) -> tuple[Figures, None]:
    """One factorisation and three solves for each mode. Even forming the matrix is not counted."""
    A = shifted_matrix(system, usual_shift(system, band))
    x, b = A.createVecs()
    b.setRandom()
    pc = PETSc.PC().create()
    pc.setOperators(A)
    _mumps(pc, A, ordering)
    start = now()
    pc.setUp()
    factored = now()
    for _ in range(3 * modes):
        pc.apply(b, x)
    return {"seconds": now() - start, "phases": {"setup": factored - start, "solves": now() - factored}}, None


def static(system: System, band: Band) -> tuple[Figures, None]:
    """One solve with K for the first input, to 1e-8, by CG and plain GAMG. Its set-up is not counted."""
    A = shifted_matrix(system, 0)
    set_near_null_space(system, A, system.rigid_vectors)
    x, b = A.createVecs()
    b.array[:] = system.B[:, [0]].toarray()[:, 0]
    ksp = PETSc.KSP().create()
    ksp.setOptionsPrefix(PREFIX)
    ksp.setOperators(A.convert("sbaij", PETSc.Mat()), A)
    with defaults(PRESETS["amg"] | {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_rtol": 1e-8}):
        ksp.setFromOptions()
        start = now()
        ksp.setUp()
    ready = now()
    ksp.solve(b, x)
    assert ksp.getConvergedReason() > 0
    figures = {"seconds": now() - ready, "phases": {"setup": ready - start}}
    return figures | {"preconditioner_applications": ksp.getIterationNumber()}, None


def modal(system: System, band: Band, modes: int, ordering: str) -> tuple[Figures, Response]:
    """SLEPc's Krylov-Schur with one factorisation of K, which also gives the static correction."""
    from slepc4py import SLEPc

    system.K.setOption(PETSc.Mat.Option.SPD, True)
    eps = SLEPc.EPS().create()
    eps.setOperators(system.K, system.M)
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eps.setDimensions(2 * modes)
    eps.setTarget(0)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eps.setPurify(False)  # M is definite
    eps.getST().setType("sinvert")
    ksp = eps.getST().getKSP()
    ksp.setType("preonly")
    _mumps(ksp.getPC(), system.K, ordering)
    start = now()
    eps.solve()
    x, values, loads, readings = system.K.createVecRight(), [], [], []
    for index in range(2 * modes):
        values.append(eps.getEigenpair(index, x).real)
        loads.append(system.B.T @ x.array_r)
        readings.append(system.Ct.T @ x.array_r)
    B, C, stiffness = total(COMM, loads), total(COMM, readings).T, np.array(values)
    rest = total(COMM, system.Ct.T @ by_columns(ksp.solve, system.K, system.B.toarray())) - (C / stiffness) @ B
    seconds, m = now() - start, B.shape[1]
    mass, stiffness = np.append(np.ones(2 * modes), np.zeros(m)), np.append(stiffness, np.ones(m))
    model = Modes(mass, stiffness, np.vstack([B, np.eye(m)]), np.hstack([C, rest]), system.laws)
    return {"seconds": seconds, "order": model.order}, lambda f_hz: {"H": model.response(f_hz)}


def pymor(system: System, band: Band, order: int, sweeps: int) -> tuple[Figures, Response]:
    """Tangential interpolation at imaginary points over the band; with `sweeps`, SOR-IRKA from those."""
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import SecondOrderModel
    from pymor.reductors.interpolation import SOBHIReductor
    from pymor.reductors.sor_irka import SORIRKAReductor

    set_log_levels({"pymor": "ERROR"})
    M, K = (sp.csr_matrix(A.getValuesCSR()[::-1]).tocsc() for A in (system.M, system.K))
    B, C = system.B.toarray(), system.Ct.T.toarray()
    full = SecondOrderModel.from_matrices(M, system.alpha * M + system.beta * K, K, B, C)
    pairs, random = -(-order // 2), np.random.default_rng(0)
    sigma = np.outer(2 * np.pi * np.linspace(*band, pairs), [1j, -1j]).ravel()
    b, c = (np.repeat(random.normal(size=(pairs, count)), 2, axis=0) for count in (B.shape[1], len(C)))
    start = now()
    if sweeps:
        rom = SORIRKAReductor(full).reduce({"sigma": sigma, "b": b, "c": c}, maxit=sweeps)
    else:
        rom = SOBHIReductor(full).reduce(sigma, b, c)
    figures = {"seconds": now() - start, "order": rom.order}
    return figures, lambda f_hz: {"H": rom.transfer_function.freq_resp(2 * np.pi * f_hz)}


def iteration(system: System, band: Band, pc: str, count: int) -> tuple[Figures, None]:
    """The best of five times for `count` iterations of our KSP, and of PETSc's CG."""
    best = {"python": np.inf, "cg": np.inf}
    with PencilSolver(system, "cg", pc) as pencil:
        norm = pencil.norm(usual_shift(system, band))
        x, b = norm.A.createVecs()
        b.array[:] = random_block(system.rows, 1, seed=0)[:, 0]
        for kind in [*best] * 5:
            ksp = PETSc.KSP().create()
            ksp.setType(kind)
            if kind == "python":
                ksp.setPythonContext(RecyclingCG())
            ksp.setPC(norm.preconditioner.pc)
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
            ksp.setTolerances(rtol=0, atol=0, divtol=1e30, max_it=count)
            start = now()
            ksp.solve(b, x)
            best[kind] = min(best[kind], (now() - start) / ksp.getIterationNumber())
    return {"seconds": best["python"], "cg_seconds": best["cg"]}, None


CONTENDERS = {function.__name__: function for function in (airga, step, count, bare, static, modal, pymor, iteration)}


def main() -> None:
    task, idle = json.loads(Path(sys.argv[1]).read_text()), peak_memory_mb()
    reuse_freed_memory(COMM)  # as the command does, and for every contender alike
    spec = describe_model(task["model"]).spec
    airga(load_source(ModelSpec(model="bracket", unknowns=200), COMM).system, (10, 1000))  # first calls load code
    start, source = now(), load_source(spec, COMM)
    read_seconds = now() - start
    band = task["band"] or source.band
    figures, response = CONTENDERS[task["who"]](source.system, band, **task["options"])
    figures |= {"n": source.system.n, "band": band, "inputs": source.system.B.shape[1]}
    figures |= {
        "read_seconds": read_seconds,
        "peak_mb": COMM.allgather(peak_memory_mb()),
        "idle_mb": COMM.allgather(idle),
    }
    if COMM.rank == 0:
        most = MOST_VALUES // (source.system.B.shape[1] * source.system.Ct.shape[1])
        f_hz = (
            np.load(task["f_hz"]) if task["f_hz"] else _frequencies(band, figures.get("eigenfrequencies_hz", []), most)
        )
        arrays = {"f_hz": f_hz, **response(f_hz)} if response else {}
        np.savez(Path(sys.argv[2]), figures=json.dumps(figures), **arrays)


def _frequencies(band: Band, resonances: list[float], most: int) -> np.ndarray:
    count = min(most // 5, 500)
    inside = [f_hz for f_hz in resonances if f_hz >= band[0]]
    return np.unique(np.concatenate([np.linspace(*band, 4 * count), np.geomspace(*band, count), inside]))


if __name__ == "__main__":
    main()
