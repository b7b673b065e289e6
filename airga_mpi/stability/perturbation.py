"""The perturbation Z = −ηX⁺ of K for which the inexact solves are exact, from small factors alone.

X holds the solutions that went into V, and η = A(σ)X − (right-hand sides). Both are combinations of the columns of
[V, SV, MV, F], F being the starting block. The triangular factor of those columns stands in for them, with every norm
and inner product kept. Only `Frame.of` is collective.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg

from ..distributed.tall import triangular_factor
from ..reduction.arnoldi import Arnoldi, Step
from ..rounding import EPS

RANK = 1e-13  # of X with unit columns


@dataclass(frozen=True)
class Frame:
    """V, SV, MV and F, in orthonormal coordinates whose leading ones span V."""

    V: np.ndarray
    SV: np.ndarray
    MV: np.ndarray
    start: np.ndarray
    shift: float
    alpha: float
    beta: float

    @classmethod
    def of(cls, arnoldi: Arnoldi) -> Self:
        basis, system = arnoldi.basis, arnoldi.system
        R = triangular_factor(system.comm, basis.V, basis.SV, basis.MV, arnoldi.start)
        V, SV, MV, start = np.hsplit(R, basis.size * np.arange(1, 4))
        return cls(V, SV, MV, start, basis.shift, system.alpha, system.beta)

    def applied(self, s: complex, size: int) -> np.ndarray:
        """A(s) times the first `size` columns of V."""
        p = 1 + self.beta * s
        return p * self.SV[:, :size] + (s * (s + self.alpha) - p * self.shift) * self.MV[:, :size]

    def right_side(self, steps: Sequence[Step], parent: int | None) -> np.ndarray:
        return self.start if parent is None else -self.MV[:, : len(steps[parent].block)] @ steps[parent].block


def closure(frame: Frame, steps: Sequence[Step], *, whole_blocks: bool) -> list[Step]:
    """The same recurrence at the same points, with each solve replaced by the Galerkin one in span(V).

    `whole_blocks` is global Arnoldi's orthogonalisation; otherwise it is that of block Arnoldi, in the inner product S.
    """
    size = len(steps[-1].block)
    V = frame.V[:, :size]
    metric = V[:size] if whole_blocks else np.eye(size)
    replayed: list[Step] = []
    earlier = np.zeros((size * frame.start.shape[1] if whole_blocks else size, 0))
    for step in steps:
        solution = np.linalg.solve(V.T @ frame.applied(step.point, size), V.T @ frame.right_side(replayed, step.parent))
        X = metric @ solution
        if whole_blocks and step.parent is None:
            Q, R = np.linalg.qr(X)
            X = Q * np.sign(np.diag(R))
        new = X.reshape(-1, 1) if whole_blocks else X
        for _ in range(2):
            new = new - earlier @ (earlier.T @ new)
        new = new / (np.linalg.norm(new) or 1) if whole_blocks else np.linalg.svd(new)[0][:, : step.block.shape[1]]
        earlier = np.hstack([earlier, new])
        replayed.append(
            Step(step.point, step.parent, solution, scipy.linalg.solve_triangular(metric, new.reshape(size, -1)))
        )
    return replayed


class Perturbation:
    """Z for these steps. As a matrix it takes coordinates in span(V) to those of the frame."""

    def __init__(self, frame: Frame, steps: Sequence[Step]) -> None:
        self.size = len(steps[-1].block)
        X, eta, blocks = [], [], []
        for step in steps:
            rows = len(step.solution)
            X.append(frame.V[:, :rows] @ step.solution)
            eta.append(frame.applied(step.point, rows) @ step.solution - frame.right_side(steps, step.parent))
            blocks.append(frame.V[:, : len(step.block)] @ step.block)
        self.X, self.eta, self.blocks = np.hstack(X), np.hstack(eta), np.hstack(blocks)
        self._solve_step, self._block_step = (
            np.repeat(range(len(steps)), [x.shape[1] for x in xs]) for xs in (X, blocks)
        )
        # The moments' sizes differ by powers of a frequency, which says nothing of their independence.
        self._sizes = np.maximum(np.linalg.norm(self.X, axis=0), np.finfo(float).tiny)
        left, values, right = np.linalg.svd(self.X[: self.size] / self._sizes, full_matrices=False)
        self.rank = int((values > RANK * values[0]).sum())
        self.condition = values[0] / values[-1] if len(values) == len(self._sizes) and values[-1] else np.inf
        self.inverse = (right[: self.rank].T / values[: self.rank] / self._sizes[:, None]) @ left[:, : self.rank].T
        self.Z = -self.eta @ self.inverse

    def figures(self) -> dict[str, float]:
        z, eta = np.linalg.norm(self.Z, 2), np.linalg.norm(self.eta)
        return {
            "eta_norm": eta,
            "pinv_norm": np.linalg.norm(self.inverse, 2),
            "pinv_frobenius": np.linalg.norm(self.inverse),
            "rank": self.rank,
            "condition": self.condition,
            "z_norm": z,
            "z_frobenius": np.linalg.norm(self.Z),
            "inconsistency": np.linalg.norm(self.Z @ self.X[: self.size] + self.eta) / (eta or 1),
            "defect": np.linalg.norm(self.Z[: self.size], 2) / (z or 1),
        }

    def cosines(self, noise: float = 0.0) -> dict[str, float]:
        """The largest between η and: its own solution; earlier blocks (upper), its own block, later blocks (lower).

        What is under `noise`·ε·‖X‖ in a product with a unit vector counts as zero.
        """
        sizes = np.maximum(np.linalg.norm(self.eta, axis=0), np.finfo(float).tiny)
        floor = noise * EPS * self._sizes
        along = np.maximum(abs(np.einsum("ij,ij->j", self.X / self._sizes, self.eta)) - floor, 0) / sizes
        cosines = np.maximum(abs((self.blocks / np.linalg.norm(self.blocks, axis=0)).T @ self.eta) - floor, 0) / sizes
        later = self._block_step[:, None] - self._solve_step
        parts = {"upper": later < 0, "diagonal": later == 0, "lower": later > 0}
        return {"cosine_galerkin": along.max()} | {
            f"cosine_{name}": cosines[part].max(initial=0) for name, part in parts.items()
        }
