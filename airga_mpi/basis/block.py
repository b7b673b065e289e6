"""`--solver block`: greedy.py's iteration with very loose block solves, on a lean basis that is restarted when full.

The bound holds for any basis, so no solve has to be accurate.
"""

from functools import partial

import numpy as np
import scipy.linalg

from ..bounds.certificate import Outline
from ..parallel.block_matrix import PANEL
from ..parallel.ranks import on_root
from ..parallel.tall import pieces
from ..solvers.linear import solve_loosely
from ..solvers.preconditioners import NotDefinite
from .arnoldi import random_loads
from .basis import MOST_PASSES, NEGATIVE, Basis
from .bounded import VERY_MANY, Bounded
from .directions import restart_directions
from .greedy import Greedy
from .steering import Assessment

# A solve ends with the step that adds less than this share of its energy.
LOOSE, BEFORE_A_CERTIFICATE = 0.05, 1e-3
FULL, COLUMNS_PER_MODE, SPARE = 144, 5, 32  # the basis is full at the larger of so many columns, and its modes' need
SINGLE_CONDITION = 1e10  # of S. Up to here a cycle's rounding in single precision is under 1e-4 of its energy
ROOM = 1.5  # a restart leaves room for this multiple of what it keeps
# Shares of a new vector's energy that lie outside the basis. Inner products give them to about 1e-9.
DEPENDENT, AMPLE = 1e-8, 1e-3


class LeanBasis(Basis):
    """It stores V alone, for models whose memory is the limit and whose products are cheap.

    New columns are made orthogonal from the small matrices, which is enough where they nearly are so already.
    A solution for a Galerkin residual is: the exact one is S-orthogonal to the basis.
    """

    KEPT_BLOCKS = 1

    def append(self, X: np.ndarray, mostly_from: int = 0) -> np.ndarray:
        """It returns no coefficients."""
        old = self.size
        for _ in range(MOST_PASSES):
            self.adopt(X)
            T, sound = on_root(self.comm, partial(_complement, self.S, self.diagonal_K, old, self.system.n - old))
            self.recombine(T, first=old)
            if sound:
                break
            X = self.V[:, old:].copy()
            self.truncate(old)
        return np.zeros((0, X.shape[1]))

    def loads(self, of_S: np.ndarray, of_terms: list[np.ndarray]) -> np.ndarray:
        shares, V = self.system.laws.shares_of_S(self.shift), self.V
        coefficients = np.hstack([share * of_S + more for share, more in zip(shares, [0, *of_terms])])
        motions = np.empty((len(shares), len(V), of_S.shape[1]))
        for rows in pieces(*V.shape):
            motions[:, rows] = np.hsplit(V[rows] @ coefficients, len(shares))
        loads = self.products.times(0, motions[0])
        for term in range(1, len(shares)):
            loads += self.products.times(term, motions[term])
        return loads

    def adopt(self, V: np.ndarray) -> None:
        roles, count = [term.role for term in self.system.laws.terms], V.shape[1]
        for block in (V[:, first : first + self.ADOPTED] for first in range(0, count, self.ADOPTED)):
            terms = [self.products.times(term, block) for term in range(len(roles))]
            stiffness, mass = ([AV for AV, its in zip(terms, roles) if its == role] for role in ("stiffness", "mass"))
            self._store(block, sum(stiffness[1:], stiffness[0]), sum(mass[1:], mass[0]), terms)


def _complement(S: np.ndarray, diagonal_K: np.ndarray, old: int, most: int) -> tuple[np.ndarray, bool]:
    """Orthonormal combinations of all columns that are orthogonal to the first `old`.

    They are sound unless so much cancels in them that their inner products must be taken afresh.
    """
    energies = np.diag(S)[old:]
    if (energies < NEGATIVE * np.diag(diagonal_K)[old:]).any():
        raise NotDefinite
    T = np.vstack([-np.linalg.solve(S[:old, :old], S[:old, old:]), np.eye(len(S) - old)])
    T = T[:, energies > 0] / np.sqrt(energies[energies > 0])
    values, directions = scipy.linalg.eigh(T.T @ S @ T) if T.size else (np.zeros(0), np.zeros((0, 0)))
    kept = np.flatnonzero(abs(values) > DEPENDENT)[:most]
    T = T @ directions[:, kept] / np.sqrt(abs(values[kept]))
    return T, bool((values[kept] > AMPLE).all() and (np.linalg.norm(T[:old], axis=0) <= 1).all())


class Block(Greedy):
    MANY_PORTS = VERY_MANY  # loose solves are slow to reach the tiny residuals that one side alone would need
    BASIS = LeanBasis

    def __init__(self, run: Bounded) -> None:
        super().__init__(run)
        self._full, self._newest = FULL, 0
        self._least_excess, self._most_modes = np.inf, 0  # at any restart

    def _first_loads(self) -> np.ndarray:
        """A panel costs the same however few of its columns are used, so random loads fill it up."""
        start = self.run.arnoldi.start
        return np.hstack([start, random_loads(self.system, -start.shape[1] % PANEL)])

    def _make_room(self, outline: Outline, X: np.ndarray, state: Assessment, columns: int) -> None:
        basis = self.run.basis
        if not self.run.goal.two_sided or basis.size + columns <= max(
            self._full, COLUMNS_PER_MODE * state.modes + SPARE
        ):
            return
        if state.excess > self._least_excess / 2 and state.modes <= self._most_modes:
            return  # restarts that gain nothing would go on for ever. A large basis turns to the true residuals
        self._least_excess, self._most_modes = min(self._least_excess, state.excess), max(self._most_modes, state.modes)
        # The newest columns hold the way from the last solutions to these, as CG's search direction does.
        newest = (X.T @ basis.S)[:, basis.size - self._newest :]
        with self.pencil.clock("bound"):
            kept = on_root(
                self.comm, partial(restart_directions, outline, self.run.goal, self.run.residuals.targeted, newest)
            )
        with self.pencil.clock("orthogonalise"):
            basis.recombine(X @ kept)
        self._full = max(self._full, int(ROOM * (basis.size + columns)))

    def _solutions(self, R: np.ndarray, *, closely: bool) -> tuple[np.ndarray, float]:
        shift, share = self.run.basis.shift, BEFORE_A_CERTIFICATE if closely else LOOSE
        roughly = self.pencil.spectrum(shift).condition < SINGLE_CONDITION
        with self.pencil.clock("solves"):
            X, work = solve_loosely(self.pencil.norm(shift), R, share, roughly=roughly)
            if repair := self.system.rigid_repair:
                X = repair.corrected(X, R, shift)
        self._newest = X.shape[1]
        return X, work
