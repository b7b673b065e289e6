"""Solves with K + tM at rising t, for the branch cut of modal damping.

Solves with S alone would take long to reach the stiff, local motions that these matrices answer with. But the higher
t is, the more M dominates them, so that CG needs no other preconditioner than their diagonal.
"""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial

import numpy as np

from ..errors import SolveError
from ..parallel.ranks import on_root
from ..parallel.tall import column_norms, combine, inner
from ..solvers.block_cg import Operation, SideBySide
from ..solvers.pencil import PencilSolver
from ..solvers.preconditioners import DoesNotFit, NotDefinite
from .basis import Basis

RUNG = 5.0  # the factor between two shifts
GOLDEN = 0.618  # of a rung: each climb's shifts lie between those of the earlier ones
CLOSELY = 0.15  # the relative residual of a solve, in the norm of its preconditioner
GAIN = 1e-4  # about what a climb leaves of an error
TOGETHER = 64  # ports
NEGLIGIBLE = 1e3  # allowances. A response so small is known well enough, once its error has settled
LAST_EXCESS = 4  # that one rung may keep, since the allowances are those of a wide stretch
NEAR = 30  # a preconditioner serves the shifts within this factor of its own
JACOBI_STEPS = 2  # CG takes about so many times the root of the condition number
PRODUCTS_PER_SET_UP = 400  # with a single column: about what a factorisation or a multigrid hierarchy costs
PRODUCTS_PER_SOLVE = 24  # turns the `cost` of a factorisation into such products, with its analysis and its use
FEWEST_STEPS, MOST_STEPS = 60, 1000


class Ladder:
    """Collective, as are all its methods."""

    def __init__(self, basis: Basis, pencil: PencilSolver, ports: np.ndarray) -> None:
        self.basis, self.pencil, self.ports, self.comm = basis, pencil, ports, basis.comm
        self._climbs = 0

    def shifts(self, lowest: float, highest: float) -> np.ndarray:
        """For the next climb."""
        first = lowest * RUNG ** (self._climbs * GOLDEN % 1)
        self._climbs += 1
        return first * RUNG ** np.arange(max(1, np.log(highest / first) / np.log(RUNG)))

    def climb(
        self, shifts: np.ndarray, allowed: np.ndarray, scales: list[np.ndarray], bounds: np.ndarray | None = None
    ) -> float:
        """Add to the basis wherever a port's error is above what is `allowed`, as [shift, port].

        `scales` holds the terms' scales in each case that is to be served. `bounds` count in place of the errors.
        Returns the largest error over its allowance, before the additions.
        """
        worst, basis, before = 0.0, self.basis, dict[int, np.ndarray]()
        with ExitStack() as owned:
            self._owned, self._set_up_at = owned, basis.shift
            for rung, t in enumerate(shifts):
                negligible = True
                for piece, (chunk, c) in enumerate(self._work(t, scales)):
                    R, own = self._residuals(self.ports[chunk], c)
                    X = self._solve(t, c, R)
                    gram = inner(self.comm, X, R)
                    errors = abs(np.diag(gram))
                    excess = (errors if bounds is None else np.maximum(errors, bounds[rung, chunk])) / allowed[
                        rung, chunk
                    ]
                    mixes = on_root(self.comm, partial(_leading, gram, excess))
                    if mixes.shape[1]:
                        with self.pencil.clock("orthogonalise"):
                            basis.append(combine(X, mixes))
                    worst = max(worst, excess.max())
                    settled = excess <= 1 if bounds is not None else _is_settling(excess, before.get(piece, excess))
                    negligible &= bool((settled & (own + errors <= NEGLIGIBLE * allowed[rung, chunk])).all())
                    before[piece] = excess
                # The responses only fall from here, and the allowances rise.
                if self.comm.bcast(negligible and t > basis.shift):
                    break
        return float(self.comm.bcast(worst))

    def _work(self, t: float, scales: list[np.ndarray]) -> Iterator[tuple[slice, np.ndarray]]:
        """A few ports, and the terms' coefficients."""
        for each in scales:
            for first in range(0, len(self.ports), TOGETHER):
                yield slice(first, first + TOGETHER), each * self.basis.system.laws.shares_of_S(t)

    def _residuals(self, ports: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the basis's solutions with Σ c_k·A_k; and their driving-point responses."""
        basis, loads = self.basis, self.basis.ports[:, ports]
        y = on_root(self.comm, lambda: np.linalg.solve(np.tensordot(c, basis.terms, axes=1), loads))
        beyond_S = c[1:] - c[0] * basis.system.laws.shares_of_S(basis.shift)[1:]
        with self.pencil.clock("orthogonalise"):
            R = basis.port_vectors[:, ports].toarray() + basis.loads(-c[0] * y, [-d * y for d in beyond_S])
        return R, (loads * y).sum(axis=0)

    def _solve(self, t: float, c: np.ndarray, R: np.ndarray) -> np.ndarray:
        """Roughly, by the cheapest preconditioner that will do."""
        basis, pencil = self.basis, self.pencil
        diagonal = (basis.diagonals[0] + t * basis.diagonals[1])[:, None]
        budget = int(np.clip(PRODUCTS_PER_SET_UP / np.sqrt(R.shape[1]), FEWEST_STEPS, MOST_STEPS))
        near, own = 1 / NEAR < t / self._set_up_at < NEAR, pencil.norm(basis.shift).preconditioner
        if own.is_factor:  # a shell's is cheap, and one that is at hand takes only a few steps
            cheaper = max(FEWEST_STEPS, int(PRODUCTS_PER_SOLVE * own.cost / np.sqrt(R.shape[1])))
            budget = 0 if near else min(budget, cheaper)
        if (
            t > basis.shift
            and JACOBI_STEPS * np.sqrt(pencil.spectrum(basis.shift).condition * basis.shift / t) < budget
        ):
            X, done = self._iterate(c, R, lambda R: R / diagonal, 2 * budget)
            if done:
                return X
        if not near:
            self._owned.close()
            self._set_up_at = basis.shift
            with suppress(DoesNotFit, NotDefinite, SolveError):  # S's own preconditioner then serves
                self._owned.enter_context(pencil.briefly(t * RUNG))
                self._set_up_at = t * RUNG
        return self._iterate(c, R, pencil.norm(self._set_up_at).precondition, MOST_STEPS)[0]

    def _iterate(self, c: np.ndarray, R: np.ndarray, P: Operation, most_steps: int) -> tuple[np.ndarray, bool]:
        pencil, loaded = self.pencil, column_norms(self.comm, R) > 0

        def product(X: np.ndarray) -> np.ndarray:
            shift, products = self.basis.shift, pencil.products
            if products.exact or pencil.system.rigid_repair:
                return np.sum([each * products.times(k, X) for k, each in enumerate(c)], axis=0)
            AX = c[0] * pencil.norm(shift).times(X)  # S has the fastest storage
            for k, d in enumerate(c - c[0] * pencil.system.laws.shares_of_S(shift)):
                AX += d * products.times(k, X) if d else 0
            return AX

        X = np.zeros(R.shape)
        with pencil.clock("solves"):
            cg = SideBySide(self.comm, product, P, R[:, loaded])
            done = not loaded.any() or cg.run(most_steps, lambda _: cg.has_gained(CLOSELY))
        pencil.counts.solves += int(loaded.sum())
        pencil.counts.iterations += cg.steps * int(loaded.sum())
        X[:, loaded] = cg.X
        return X, done


def _is_settling(excess: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Whether the next rung would add next to nothing. An excess that falls does so ever faster."""
    return (excess <= 1) | ((excess < before / 2) & (excess**2 <= LAST_EXCESS * before))


def _leading(gram: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The combinations of the solutions that take each port's error down to its allowance."""
    errors = abs(np.diag(gram))
    weights = np.sqrt(np.divide(excess, errors, out=np.zeros_like(errors), where=errors > 0))
    values, directions = np.linalg.eigh((gram + gram.T) / 2 * np.outer(weights, weights))
    return weights[:, None] * directions[:, values > 1]
