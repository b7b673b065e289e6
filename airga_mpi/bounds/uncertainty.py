"""How far the digits that K was stored with leave the response open, and what that means for the tolerance.

The error bound is against K as it was read. A result is met only if the bound and this uncertainty together are.
"""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from ..reduced_model.form import in_pieces, transposed
from ..reduced_model.modes import over_channels
from ..reduced_model.sampling import Band
from .certificate import Certificate
from .error_bound import ErrorBound
from .low_modes import FULL_DIGITS, stand_apart
from .search import Search, Worst
from .terms import Terms

BEST_EXPORT = 14  # digits. A user whose K has so many can get no more
WIDEST_DEFAULT = 1e-2  # as far as such a K may widen a tolerance that the user has not chosen
CROWDING = 0.5  # of the tolerance: with a larger uncertainty the default is widened
ROOM = 3  # a tolerance of so many times the uncertainty leaves the bound its usual share
ROUND_FIGURES = (1, 2, 5, 10)
ALTOGETHER = 0.3  # beyond this a change is no longer of first order


class _Doubted(ErrorBound):
    """Its bound is the uncertainty, so that the same search finds that at resonances and antiresonances."""

    def terms(self, f_hz: np.ndarray) -> Terms:
        return self.from_bound(f_hz, super().terms(f_hz))

    def from_bound(self, f_hz: np.ndarray, terms: Terms) -> Terms:
        form = self.data.form
        entries = form.order + terms.response[0].size if form.is_diagonal else form.entries
        changes = np.concatenate(in_pieces(self._changes, f_hz, entries))
        return terms._replace(truncation=changes, rounding=np.zeros_like(changes))

    def _changes(self, f_hz: np.ndarray) -> np.ndarray:
        """To first order, as [frequency, output, input]. The modes' errors add as independent ones."""
        assert self.data.digit_noise is not None
        form, variances = self.data.form, self.data.digit_noise**2
        factors = abs(form.laws.coefficients(f_hz)) ** 2
        if form.is_diagonal:
            gains = abs(form.gains(f_hz)) ** 2
            weights = factors[0][:, None] * gains
            return np.sqrt(over_channels(lambda b: (gains * b) @ variances[0] * weights, form.C.T**2, form.B**2))
        (right, left), m = form.both_sides(f_hz), form.B.shape[1]
        at_inputs, at_outputs = abs(right.y[:, :m]) ** 2, abs(left.y[:, m:]) ** 2
        forces = sum(c[:, None, None] * (at_inputs @ A) for c, A in zip(factors, variances) if A.any())
        return np.asarray(np.sqrt(at_outputs @ transposed(forces)) * abs(form.all_facts.factors(f_hz)))


def input_uncertainty(certificate: Certificate, band: Band, search: Search | None = None) -> Worst:
    """On the error's scale, and its frequency. The certificate's laws must have damping.

    A `search` for its bound over that band saves most of the work.
    """
    if certificate.digit_noise is None:
        return Worst(0.0, band[0])
    search = search or Search(ErrorBound(certificate).lightened(band, math.inf), band)
    doubted = _Doubted(cast(Certificate, search.formula.data), search.formula.cut)
    found = search.turned_to(doubted, _Doubted.from_bound).worst(too_high=1)
    return found._replace(bound=min(found.bound, 1.0))


def uncertainty_at(certificate: Certificate, f_hz: np.ndarray) -> np.ndarray:
    """Likewise, as [frequency, output, input]."""
    return np.zeros((1, 1, 1)) if certificate.digit_noise is None else _Doubted(certificate).relative(f_hz)


def left_open(uncertainty: Worst) -> str:
    """To follow "K's digits"."""
    size = f"by about {uncertainty.bound:.1e}" if uncertainty.bound < ALTOGETHER else "altogether"
    return f"leave the response open {size} near {uncertainty.f_hz:.4g} Hz"


def round_up(tol: float) -> float:
    power = math.floor(math.log10(tol))
    return next(value for figure in ROUND_FIGURES if (value := float(f"{figure}e{power}")) >= tol)


@dataclass(frozen=True)
class Export:
    """How K was stored."""

    digits: int = FULL_DIGITS
    own: bool = False  # whether this run had CalculiX write it, so that the user cannot export it again

    def widened(self, default: float, uncertainty: float) -> float:
        """The tolerance to claim in place of the default one."""
        wider = round_up(default + uncertainty)
        crowded = uncertainty > CROWDING * default and self.digits >= BEST_EXPORT
        return wider if crowded and wider <= WIDEST_DEFAULT else default

    def may_be_free(self, certificate: Certificate) -> bool:
        """Whether the modes near zero could be rigid ones, and are not just the lowest of a row of soft modes."""
        stiffness, low = certificate.form.stiffness, certificate.low_modes
        return bool(low.near_zero.any()) and stand_apart(stiffness, low.diagonal_energy, self.digits, low.mask)

    def reason(self, certificate: Certificate, uncertainty: Worst, tol: float) -> str:
        """Why the tolerance is not met, and what the user can do."""
        enough = max(tol + uncertainty.bound, ROOM * uncertainty.bound)
        return f"K's {self.digits} digits {left_open(uncertainty)}. {self.advice(certificate, enough)}"

    def advice(self, certificate: Certificate, tol: float) -> str:
        """`tol` is a tolerance that could be met."""
        steps = []
        if self.may_be_free(certificate):
            count = certificate.low_modes.mask.sum()
            steps.append(f"If the model is free, give --rigid-modes {count}, or as many as airga check finds")
        if tol < ALTOGETHER:
            steps.append(f"--tol {round_up(tol):g} allows for that")
        if self.own and self.digits == BEST_EXPORT:
            steps.append("Install with a C compiler and use a dynamically linked ccx, which then gives two more digits")
        if self.own:
            steps.append(
                "CalculiX writes no more, which is too few for a very thin part, very stiff links or very light "
                "damping. Start the band above the lowest modes, soften such links, give more damping, or reduce the "
                "matrices of a program whose shells and beams are not solids"
            )
            return ". ".join(steps)
        if self.digits == BEST_EXPORT:
            steps.append("If CalculiX wrote K, reduce its deck instead, which undoes most of the rounding")
        if self.digits < FULL_DIGITS:
            steps.append("Export K with all 17 digits if you can")
        return ". ".join([*steps, "If K is exact as it stands, give --exact-matrices"])
