"""What a run asks of a method. bounded.py and paper/algorithm.py each have a `Driver`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..bounds.certificate import Certificate
from ..bounds.final_model import FinalModel, final_model
from ..notes import Note
from ..options import Settings
from ..parallel.cores import on_lent_cores
from .arnoldi import Arnoldi
from .measuring.digit_noise import export_of, with_digit_noise
from .measuring.residuals import Certified
from .state import DriverState


class Progress(Protocol):
    """What a driver says after a step. A checkpoint may be saved then."""

    @property
    def text(self) -> str:
        """For the console."""

    @property
    def entry(self) -> dict[str, Any] | None:
        """For the record's history, with the key `basis_size`."""

    @property
    def ends_outer_iteration(self) -> bool:
        """If so, the next step starts a new basis."""


@dataclass(frozen=True)
class Conclusion:
    certificate: Certificate | None
    final: FinalModel
    lift: np.ndarray  # the final model's mode shapes, in the basis's leading columns
    converged: bool
    notes: list[Note] = field(default_factory=list)
    modes: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))  # like `lift`, for the certificate's model
    gap_proof: str | None = None  # of the Schur bound


def bounded_model(
    arnoldi: Arnoldi, certified: Certified, settings: Settings, advice: str, *, shrink: bool
) -> tuple[Certificate, FinalModel, np.ndarray]:
    """The first three parts of a `Conclusion`. `advice` is for a basis that falls short. Collective."""
    assert settings.band
    system, clock = arnoldi.system, arnoldi.pencil.clock
    with clock("digits"):
        certificate = with_digit_noise(certified, arnoldi.basis, settings)
    compress = partial(
        final_model,
        certificate,
        settings.band,
        settings.tol,
        max_order=settings.max_order if shrink else None,
        shrink=shrink,
        limit=advice,
        export=export_of(system),
        widen=settings.tol_is_default,
        rigid_repair=certified.rigid_repair,
        progress=clock.progress,
    )
    with clock("compress"):
        final = on_lent_cores(system.comm, compress)
    return certificate.under(final.form.laws), final, certified.shapes @ final.shapes


class Driver(Protocol):
    """Its methods are collective."""

    cap: int  # on the size of the basis

    @property
    def arnoldi(self) -> Arnoldi: ...

    @property
    def first_point(self) -> float: ...

    def __iter__(self) -> Iterator[Progress]: ...

    def saved(self) -> tuple[np.ndarray, DriverState]:
        """The part of the basis and the small data that `restore` needs."""

    def restore(self, state: DriverState, read_basis: Callable[[], np.ndarray]) -> str:
        """Go, before any step, to where a saved driver was. Returns that place in words."""

    def conclude(self) -> Conclusion: ...
