"""The full-size system M x'' + D x' + K x = B u, y = C x, with D = αM + βK."""

import copy
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from ..distributed.ranks import Comm, together, total
from ..distributed.slabs import Slab, edges_of, exchange, how_many, owners
from ..distributed.spread import as_slab, is_distributed, is_plain_aij
from ..errors import InputError
from ..laws import Laws
from .checks import ROUNDING, Probe, check_diagonal, check_finite, symmetrised, unstrained
from .rigid_repair import MOST_RIGID_MODES, RigidRepair
from .supports import DOUBTFUL, EMPTY, filler_in_K_only, idle_rows

DIRECTIONS = ("x", "y", "z", "rx", "ry", "rz")
FEW_ENTRIES = 200_000  # up to here a look at every entry takes only milliseconds


class System:
    """A structure's matrices, checked and shared out by rows.

    Collective. M and K are n×n, B is n×m and C is q×n (by default Bᵀ); a vector is one port. Each is a distributed
    PETSc object, or a SciPy or NumPy one that is taken from rank 0. None is modified. Clean AIJ matrices are used in
    place, so they must outlive the system. Bad input raises the same InputError on every rank. Asymmetry counts
    as rounding if `digits` explains it; `mass_digits` is M's, if that differs. `rigid_modes` says that the model is
    free, and that so many of its lowest modes are to be made exactly rigid.

    For sources of models, each may also be a `Slab` (for C, of Cᵀ); `rows`, `user_size` and `labels` describe K's rows
    on this rank, and `origins` names the file of "M", "K", "B" and "C" in messages.

    Attributes:
        M, K: PETSc AIJ matrices with one row layout. K's block size is 3 where rows come in whole nodes.
        B, Ct: this rank's rows of B and of Cᵀ, as SciPy CSC arrays.
        rows: the user's 0-based number of each of this rank's rows, out of `user_size`.
        kept: which of the rows that this rank was given are still there.
        labels: the node and the direction of each of this rank's rows, as two columns, or None.
        rigid_vectors: this rank's rows of the rigid-body motions, for AMG, or None.
        rigid_repair: the change of K that makes those modes rigid, once they are known.
        digits: the significant digits to which K is known.
        notes: every repair that was made to the input, the same on all ranks.
        check_seconds: what the checks took, which counts as part of a reduction's time.
    """

    def __init__(
        self,
        M: Any,
        K: Any,
        B: Any,
        C: Any = None,
        *,
        alpha: float = 0.0,
        beta: float = 0.0,
        comm: Comm | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        digits: int = 15,
        mass_digits: int | None = None,
        rows: np.ndarray | None = None,
        user_size: int | None = None,
        labels: np.ndarray | None = None,
        origins: Mapping[str, str] | None = None,
        rigid_modes: int = 0,
    ) -> None:
        require_real_petsc()
        if comm is None:
            comm = K.getComm() if isinstance(K, PETSc.Mat) and K.handle else MPI.COMM_WORLD
        self.comm: Comm = comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm
        self.notes: list[str] = []
        self.rigid_vectors: np.ndarray | None = None
        self.rigid_repair: RigidRepair | None = None
        self.set_rigid_modes(rigid_modes)
        self.labels = labels
        self._owned: list[PETSc.Mat] = []
        self._names = {key: f"{key} ({origins[key]})" if key in (origins or {}) and origins else key for key in "MKBC"}
        self.set_damping(alpha, beta)
        self.digits, self._mass_digits = self.comm.bcast((_digits(K, digits), _digits(M, mass_digits or digits)))
        try:
            self._take_matrices(M, K)
            self.rows = np.arange(*self.K.getOwnershipRange()) if rows is None else np.asarray(rows)
            self.user_size = self.n if user_size is None else user_size
            self.kept = np.ones(len(self.rows), bool)
            self._given_edges, self._given_rows, self._given_labels = self.edges, self.rows, labels
            self._idle: dict[str, np.ndarray] = {}
            started = time.perf_counter()
            self._check_and_repair()
            self._find_nodes()
            self.check_seconds = time.perf_counter() - started
            self.set_ports(B, C, input_names, output_names)
        except InputError:
            self.destroy()
            raise

    @property
    def n(self) -> int:
        return self.K.getSize()[0]

    @property
    def alpha(self) -> float:
        return self.laws.alpha

    @property
    def beta(self) -> float:
        return self.laws.beta

    @property
    def edges(self) -> np.ndarray:
        """Each rank's first row, then n."""
        return np.array(self.K.getOwnershipRanges(), dtype=np.int64)

    @property
    def repaired_modes(self) -> int:
        return self.rigid_repair.count if self.rigid_repair else 0

    def set_rigid_modes(self, count: int) -> None:
        """Collective."""
        count = self.comm.bcast(count)
        if not isinstance(count, int | np.integer) or not 0 <= count <= MOST_RIGID_MODES:
            raise InputError(f"The number of rigid modes is {count}, but must be from 0 to {MOST_RIGID_MODES}.")
        self.rigid_modes = int(count)

    def set_damping(self, alpha: float, beta: float) -> None:
        """Let D = αM + βK, with rank 0's values.

        Collective.
        """
        self.laws = Laws.rayleigh(*self.comm.bcast((alpha, beta)))

    def set_ports(
        self, B: Any, C: Any, input_names: Sequence[str] | None = None, output_names: Sequence[str] | None = None
    ) -> None:
        """Take B and C as the constructor does, so with the rows that were dropped.

        Collective.
        """
        self.B, self.input_names = self._take_ports(B, "B", input_names)
        if self.comm.bcast(C is None):
            self.Ct, self.output_names = self.B, self._port_names(output_names or input_names, self.B.shape[1], "C")
        else:
            self.Ct, self.output_names = self._take_ports(C, "C", output_names)

    def row_name(self, user_row: int) -> str:
        """A 0-based row of the user's, in words. The rank that was given the row adds its node, where that is known.

        Not collective.
        """
        if self._given_labels is not None:
            for node, direction in self._given_labels[self._given_rows == user_row]:
                word = DIRECTIONS[direction - 1] if 1 <= direction <= 6 else direction
                return f"row {user_row + 1} (node {node}, direction {word})"
        return f"row {user_row + 1}"

    def renumbered(self, new: np.ndarray, edges: np.ndarray) -> "System":
        """A new system, in which this rank's row k is row `new[k]` of the layout `edges`. `rows` moves with it.

        Collective.
        """
        other = copy.copy(self)
        other._owned, other.notes = [], list(self.notes)
        other.M, other.K = (
            other._own(Slab.from_petsc(self.comm, A).renumbered(new, edges), self.K.getBlockSize())
            for A in (self.M, self.K)
        )
        other.B, other.Ct = (
            sp.csc_array(Slab.of(self.comm, A).renumbered(new, edges, columns=False).local) for A in (self.B, self.Ct)
        )
        to = owners(edges, new)
        order = np.argsort(exchange(self.comm, to, new)[0])

        def moved(lines: np.ndarray) -> np.ndarray:
            return np.asfortranarray(exchange(self.comm, to, lines)[0][order])

        for name in ("rows", "labels", "rigid_vectors"):
            if (lines := getattr(self, name)) is not None:
                setattr(other, name, moved(lines))
        if repair := self.rigid_repair:
            other.rigid_repair = RigidRepair(self.comm, moved(repair.R), moved(repair.U), moved(repair.G))
        other.kept, other._idle = np.ones(len(order), bool), {}
        other._given_edges, other._given_rows, other._given_labels = edges, other.rows, other.labels
        return other

    def destroy(self) -> None:
        """Free the PETSc matrices that the system made. The caller's own are left.

        Collective.
        """
        while self._owned:
            self._owned.pop().destroy()

    def _own(self, slab: Slab, block_size: int = 1) -> PETSc.Mat:
        self._owned.append(slab.to_petsc(block_size))
        return self._owned[-1]

    def _replace(self, key: str, slab: Slab, block_size: int = 1) -> None:
        old = getattr(self, key)
        if self._owns(old):
            self._owned = [A for A in self._owned if A is not old]
            old.destroy()
        setattr(self, key, self._own(slab, block_size))

    def _owns(self, A: PETSc.Mat) -> bool:
        return any(A is mine for mine in self._owned)

    def _take_matrices(self, M: Any, K: Any) -> None:
        def take(A: Any, name: str, edges: np.ndarray | None) -> PETSc.Mat:
            in_place = is_distributed(self.comm, A, name) and is_plain_aij(A)
            if in_place and (edges is None or np.array_equal(edges, A.getOwnershipRanges())):
                return A
            slab = as_slab(self.comm, A, name)
            n, width = slab.shape
            if n != width:
                raise InputError(f"{name} is {n}×{width}, but must be square.")
            if edges is not None and n != edges[-1]:
                raise InputError(f"{name} is {n}×{n}, but {self._names['K']} is {self.n}×{self.n}.")
            return self._own(slab if edges is None else slab.laid_out(edges))

        self.K = take(K, self._names["K"], None)
        if self.n == 0:
            raise InputError(f"{self._names['K']} has no rows.")
        self.M = take(M, self._names["M"], self.edges)

    def _take_ports(self, A: Any, key: str, names: Sequence[str] | None) -> tuple[sp.csc_array, list[str]]:
        name = self._names[key]
        slab = as_slab(self.comm, A, name, transpose=key == "C")
        (n, count), size = slab.shape, self._given_edges[-1]
        if n != size or (count == 0 and slab is not A):
            has, needs = (f"{n}×{count}", f"{size}×m") if key == "B" else (f"{count}×{n}", f"q×{size}")
            raise InputError(f"{name} is {has}, but must be {needs}, with at least one port, to match K.")
        slab = slab.laid_out(self._given_edges)
        check_finite(slab, name if key == "B" else f"The transpose of {name}", self._given_rows)
        ports, names = sp.csc_array(slab.local, dtype=float), self._port_names(names, count, key)
        for reason, mask in self._idle.items():
            self._check_ports_on(ports, names, "input" if key == "B" else "output", mask, reason)
        return ports[self.kept] if self._idle else ports, names

    def _port_names(self, names: Sequence[str] | None, count: int, key: str) -> list[str]:
        letter = "u" if key == "B" else "y"
        chosen = self.comm.bcast([str(name) for name in names or (f"{letter}{k + 1}" for k in range(count))])
        if len(chosen) != count:
            raise InputError(f"{self._names[key]} has {count} ports, but {len(chosen)} names were given.")
        return chosen

    def _check_and_repair(self) -> None:
        probes = self._probes()
        if self._drop(idle_rows(self.comm, probes["M"], probes["K"])):
            probes = self._probes()
        # Any that are left could be real springs. They stay, since the rest of the model feels them through M.
        doubtful = filler_in_K_only(self.comm, probes["M"], probes["K"])
        if count := how_many(self.comm, doubtful):
            first = self.comm.allreduce([self.row_name(row) for row in self.rows[doubtful][:1]])[0]
            which = first if count == 1 else f"{count:,} rows, from {first} on"
            self.notes.append(
                f"Warning: K has a 1 on the diagonal and no coupling in {which}, but M is coupled there. That was "
                "taken for a spring. If it is a support, it adds a false mode: clear its row and column in M too."
            )
        for key, digits in (("K", self.digits), ("M", self._mass_digits)):
            A, probe, name = getattr(self, key), probes[key], self._names[key]
            check_diagonal(self.comm, probe, name, self.row_name, self.rows)
            if probe.suspect or A.getInfo()["nz_used"] <= FEW_ENTRIES:
                given = Slab.from_petsc(self.comm, A)
                ignored = 0.0 if self._owns(A) else ROUNDING  # not worth a copy of the caller's matrix
                repaired, notes = symmetrised(given, probe, name, self.rows, digits, ignored)
                if notes:
                    self.notes += notes
                    self._replace(key, repaired, A.getBlockSize())
        if probes["M"].top == 0:
            raise InputError(f"{self._names['M']} is all zero. Is the material's density missing?")

    def _probes(self) -> dict[str, Probe]:
        probes = {key: Probe(self.comm, getattr(self, key)) for key in "KM"}
        for key, probe in probes.items():
            if probe.suspect:
                check_finite(Slab.from_petsc(self.comm, getattr(self, key)), self._names[key], self.rows)
        return probes

    def _drop(self, reasons: dict[str, np.ndarray]) -> bool:
        """Leave out the masked rows. Each rank keeps the rest of its own."""
        self.kept = ~np.any(list(reasons.values()), axis=0)
        dropped = how_many(self.comm, ~self.kept)
        if dropped in (0, self.n):
            self.kept[:] = True
            return False
        for reason, mask in reasons.items():
            if count := how_many(self.comm, mask):
                first = self.comm.allreduce([self.row_name(row) for row in self.rows[mask][:1]])[0]
                which = f"{first}, which is" if count == 1 else f"{count:,} rows, from {first} on, that are"
                self.notes.append(f"Dropped {which} {reason}.")
                self._idle[reason] = mask
        edges = edges_of(self.comm, int(self.kept.sum()))
        new = np.where(self.kept, edges[self.comm.rank] + np.cumsum(self.kept) - 1, -1)
        for key in "MK":
            self._replace(key, Slab.from_petsc(self.comm, getattr(self, key)).renumbered(new, edges))
        self.rows = self.rows[self.kept]
        self.labels = None if self.labels is None else self.labels[self.kept]
        return True

    def _check_ports_on(self, A: sp.csc_array, names: list[str], kind: str, mask: np.ndarray, reason: str) -> None:
        lost, left = total(self.comm, [abs(A).T @ mask, abs(A).T @ self.kept])
        for port in np.flatnonzero(lost):
            with together(self.comm):
                rows = self._given_rows[mask & (A[:, [port]].toarray()[:, 0] != 0)]
                if len(rows) and reason == DOUBTFUL:
                    raise InputError(
                        f"The {kind} {names[port]} lies on {self.row_name(rows[0])}, which is {reason}. "
                        "If it is a support, keep the ports off it. If not, change its stiffness in the last digit."
                    )
                if len(rows) and left[port] == 0:
                    raise InputError(
                        f"The {kind} {names[port]} lies on {self.row_name(rows[0])}, which is {reason}. "
                        "Choose a row that can move."
                    )
            loss = f"of the {kind} {names[port]} lies on rows that are {reason}, and has no effect."
            if reason == EMPTY:  # unlike a filler or a penalty, that does not show a support
                self.notes.append(f"Warning: part {loss} That is right if they are fixed, but not if they are tied.")
            else:
                self.notes.append(f"Part {loss}")

    def _find_nodes(self) -> None:
        """Where rows come as x, y, z of whole nodes, say so in the block size, and give AMG the translations."""
        count = len(self.rows)
        if self.comm.allreduce(count % 3):
            return
        translations = np.asfortranarray(np.tile(np.eye(3), (count // 3, 1)))
        if self.labels is not None:
            nodes, directions = self.labels[:, 0].reshape(-1, 3), self.labels[:, 1].reshape(-1, 3)
            whole = how_many(self.comm, (nodes != nodes[:, :1]) | (directions != (1, 2, 3))) == 0
        elif self._owns(self.K):
            whole = 2 * how_many(self.comm, unstrained(self.comm, self.K, translations, self.digits)) > self.n
        else:
            whole = self.K.getBlockSize() == 3
        if whole:
            self.rigid_vectors = translations
            for A in self._owned:
                A.setBlockSize(3)


def _digits(A: Any, stated: int) -> int:
    return min(stated, 7) if getattr(A, "dtype", None) in (np.float32, np.complex64) else stated


def require_real_petsc() -> None:
    """Refuse a PETSc whose numbers are not real doubles.

    Not collective.
    """
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(
            f"This PETSc was built for {np.dtype(PETSc.ScalarType).name} numbers, but a real, double-precision build "
            "is needed: --with-scalar-type=real, or conda-forge's petsc=*=real_*."
        )
