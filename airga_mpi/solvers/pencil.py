"""The solvers for K + μM at all the shifts in use."""

from collections.abc import Iterable
from functools import partial
from typing import Self

import numpy as np

from ..distributed.memory import free_per_rank
from ..distributed.tall import random_block
from ..distributed.usage import Clock
from ..errors import InputError
from ..rounding import EPS
from ..system.products import Products
from ..system.system import System
from .preconditioners import DoesNotFit, NotDefinite, Preconditioner
from .shifted import Counts, Shifted, Spectrum, shifted_matrix

BASIS_COLUMNS = 3 * 100  # memory that a factorisation must leave: V, SV and MV of a usual size
# Of ε times the condition of K + μM: from the first on, plain products mislead the iteration, and from the second on
# they mislead the probe of the spectrum.
NEEDS_EXACT_PRODUCTS, NEEDS_EXACT_PROBE = 1e-9, 1e-4


class PencilSolver:
    """Sets up each shift once, and hands a shift that is done with on to the next, with its symbolic factorisation.

    Collective, as are all its methods. Owns its PETSc objects until the `with` block ends.
    """

    def __init__(
        self, system: System, solver: str, pc: str, memory: float | None = None, clock: Clock | None = None
    ) -> None:
        self.system, self.solver, self.kind, self.clock = system, solver, pc, clock or Clock()
        self.memory = memory  # bytes a rank for all factors, if the user limits them
        self.counts, self.products = Counts(), Products(system)
        self.notes: list[str] = []
        self._used: dict[float, Shifted] = {}
        self._spare: list[Shifted] = []
        self._spectra: dict[float, Spectrum] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for shifted in [*self._used.values(), *self._spare]:
            _destroy(shifted)
        self._used, self._spare = {}, []
        self.products.destroy()

    def keep(self, shifts: Iterable[float]) -> None:
        """Say which shifts will be used again."""
        for shift in sorted(set(self._used) - set(shifts)):
            self._spare.append(self._used.pop(shift))
            self._spectra.pop(shift, None)

    def at(self, shift: float) -> Shifted:
        if shift not in self._used:
            try:
                with self.clock("setup"):
                    self._used[shift] = self._set_up(shift)
            except NotDefinite:
                raise self.refusal(shift) from None
        return self._used[shift]

    def spectrum(self, shift: float) -> Spectrum:
        if shift not in self._spectra:
            try:
                with self.clock("probe"):
                    self._spectra[shift] = self._probe(shift)
            except NotDefinite as error:
                raise error if error.explained else self.refusal(shift) from None
        return self._spectra[shift]

    def _probe(self, shift: float) -> Spectrum:
        """It also decides whether products must be exact."""
        shifted, true_product = self.at(shift), partial(self.products.times_shifted, shift=shift)
        spectrum = shifted.probe(true_product if self.system.rigid_repair else None)
        self.products.exact |= EPS * spectrum.condition > NEEDS_EXACT_PRODUCTS
        return shifted.probe(true_product) if EPS * spectrum.condition > NEEDS_EXACT_PROBE else spectrum

    def _room(self) -> float:
        rows = max(np.diff(self.system.K.getOwnershipRanges()))
        free = 0.9 * free_per_rank(self.system.comm) - 8 * BASIS_COLUMNS * rows
        held = sum(shifted.preconditioner.memory for shifted in self._used.values() if _owns(shifted))
        return max(0, free if self.memory is None else min(free, self.memory - held))

    def _set_up(self, shift: float) -> Shifted:
        spare = self._spare.pop() if self._spare else None
        A = shifted_matrix(self.system, shift, spare.A if spare else None)
        if spare:
            spare.destroy()
        preconditioner = spare.preconditioner if spare and _owns(spare) else Preconditioner(self.system, A, self.kind)
        try:
            preconditioner.set_up(self._room() + preconditioner.memory)
        except DoesNotFit:
            preconditioner.destroy()
            lender = next((shifted for shifted in self._used.values() if _owns(shifted)), None)
            if lender and self.solver != "direct":
                self.notes[:] = ["Another factorisation did not fit, so one preconditions several points."]
                return Shifted(self.system, A, lender.preconditioner, self.solver, self.counts)
            A.destroy()
            raise
        except Exception:
            preconditioner.destroy()
            A.destroy()
            raise
        self.counts.preconditioner_setups += 1
        self.counts.factorizations += preconditioner.is_factor
        return Shifted(self.system, A, preconditioner, self.solver, self.counts)

    def refusal(self, shift: float) -> InputError:
        """Why K + shift·M is not definite: if a little more on the diagonal cures it, it is singular."""
        indefinite = NotDefinite()
        if self.kind != "cholesky":
            return indefinite
        self.__exit__()
        A, lifted = (shifted_matrix(self.system, shift) for _ in range(2))
        diagonal = A.getDiagonal()
        diagonal.scale(1 + 1e-9)
        lifted.setDiagonal(diagonal)
        factor = Preconditioner(self.system, lifted, "cholesky")
        try:
            factor.set_up(self._room())
            shifted = Shifted(self.system, A, factor, "direct", Counts())
            x = random_block(self.system.rows, 1, seed=1) / shifted.root_diagonal
            for _ in range(3):  # inverse iteration
                x = 1e-9 * shifted.precondition(x * shifted.root_diagonal**2)
            shifted.destroy()
            return shifted.singularity(x, 1e-9) or indefinite
        except (NotDefinite, DoesNotFit):
            return indefinite
        finally:
            for owned in (factor, diagonal, lifted, A):
                owned.destroy()


def _owns(shifted: Shifted) -> bool:
    return shifted.preconditioner.A is shifted.A


def _destroy(shifted: Shifted) -> None:
    shifted.destroy()
    if _owns(shifted):
        shifted.preconditioner.destroy()
    shifted.A.destroy()
