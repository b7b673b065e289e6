"""What the bounded method makes of a certificate: how far off it is, how well to solve, and where. Runs on rank 0."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..laws import Laws
from ..reduced.certificate import Certificate, distance
from ..reduced.sampling import Band, grid
from ..rounding import EPS

SHARE = 1 / 3  # of the tolerance, for the basis's truncation. Compression takes the rest
# For each solve's error. Tighter solves cost iterations, and looser ones vectors.
ONE_SIDED_ALLOWANCE, TWO_SIDED_ALLOWANCE = 0.3, 5
MOST_EXCESS = 30  # over the tolerance: a relative bound above this says nothing more
BENEATH_ROUNDING = 20  # where rounding alone breaks the tolerance, truncation need not be further beneath it
# A new point waits for so many steps, and the worst error must lie this factor away from all known points.
SECOND_POINT, LATER_POINT = (24, 6), (8, 2)
RECENT = 5  # steps, over which progress is judged
FAST = 100  # a gain over those steps that needs no new point
MAX_POINTS = 8
LAST_BITS = 6 * EPS  # about the error of a mode shape's entries, once it is combined from the basis
NEARLY = 10  # times its share: with a larger truncation bound, the error's scale is not yet known


@dataclass(frozen=True)
class Goal:
    band: Band
    tol: float
    laws: Laws
    two_sided: bool  # whether the residuals of both inputs and outputs fall

    def sharpness(self, certificate: Certificate) -> np.ndarray:
        """As [K or M, mode]: the largest relative change of a mode's response in the band, for a unit change in it."""
        certificate = certificate.under(self.laws)
        f_hz = grid(certificate.reach(self.band), certificate.modes.poles, (0,))
        gains = abs(certificate.modes.gains(f_hz))
        return np.array([(abs(c)[:, None] * gains).max(axis=0) for c in self.laws.coefficients(f_hz)])

    def least_gap(self, certificate: Certificate) -> float:
        """Over the band. Its low end has it, or for a band far above the shift its top."""
        certificate = certificate.under(self.laws)
        return float(certificate.gap(np.array(certificate.reach(self.band))).min())

    def accuracy(self, f_hz: np.ndarray, shift: float, excess: np.ndarray | float = np.inf) -> float:
        """How large a solve's energy error may be.

        The error enters a residual times the vector's coefficient, which is at most the present residual over the gap.
        So solves may loosen as the bound falls, and need not be tighter than a resonance with this gap asks.
        """
        p, q = self.laws.coefficients(f_hz)
        to_fall = np.clip(excess, 1e-30, MOST_EXCESS / self.tol) ** (0.5 if self.two_sided else 1)
        allowance = TWO_SIDED_ALLOWANCE if self.two_sided else ONE_SIDED_ALLOWANCE
        return float((allowance * distance(p, q / shift) / abs(p - q / shift) / to_fall).min())


@dataclass(frozen=True)
class Assessment:
    size: int  # of the basis that was assessed
    excess: float  # the truncation bound over what it may be, at worst
    bound: float  # the largest sampled
    f_hz: float  # where the excess is worst
    accuracy: float  # for the next solves
    rounding: float  # the largest part of the bound that is rounding, as a share of the tolerance
    noise: float  # about the least bound that the last bits of the mode shapes allow, likewise
    ends_outer_iteration = False

    @property
    def text(self) -> str:
        return f"basis {self.size:4d}   bound {self.bound:.1e}   worst near {self.f_hz:.4g} Hz"

    @property
    def entry(self) -> dict[str, Any]:
        return {"basis_size": self.size, "bound": self.bound, "worst_hz": self.f_hz}


def assess(certificate: Certificate, goal: Goal, *, closely: bool = False) -> Assessment:
    """Sample the bound around the poles, and `closely` also around the zeros."""
    certificate = certificate.under(goal.laws)
    band, found = certificate.reach(goal.band), []
    for part, _, _ in certificate.groups():
        f_hz = part.samples(band) if closely else grid(band, part.modes.poles, (0, -2, 2))
        terms = part.terms(f_hz)
        allowed = np.maximum(SHARE * (goal.tol * terms.scale - terms.rounding), terms.rounding / BENEATH_ROUNDING)
        excess = np.minimum(terms._replace(scale=allowed).relative(terms.truncation).max(axis=(1, 2)), 1e300)
        accuracy = goal.accuracy(f_hz, certificate.shift, excess)
        rounding = (terms.relative(terms.rounding).max(axis=(1, 2)) / goal.tol)[excess <= NEARLY].max(initial=0)
        found.append((excess.max(), terms.bound().max(), f_hz[excess.argmax()], accuracy, rounding))
    excess, bound, f_hz, accuracy, rounding = np.array(found).T
    worst, noise = f_hz[excess.argmax()], _noise(certificate, band) / goal.tol
    return Assessment(certificate.modes.order, excess.max(), bound.max(), worst, accuracy.min(), rounding.max(), noise)


def _noise(certificate: Certificate, band: Band) -> float:
    """The relative bound of a response that is one mode's, if only the rounding of its shape were left."""
    modes, f_hz = certificate.modes, grid(band, certificate.modes.poles, (0,))
    p, q = modes.laws.coefficients(f_hz)
    residuals = LAST_BITS * np.outer(
        abs(q - p * certificate.shift), modes.mass * np.sqrt(abs(certificate.diagonal_energy))
    )
    return float((residuals**2 * abs(modes.gains(f_hz)) / certificate.gap(f_hz)[:, None]).max(initial=0))


def nearest(points: Sequence[float], frequency: float) -> float:
    return min(points, key=lambda point: abs(np.log(point / frequency)))


def falling(history: Sequence[Assessment], factor: float) -> bool:
    """Whether the recent steps have gained this factor, or it is too early to tell."""
    return len(history) <= RECENT or history[-1].excess < history[-1 - RECENT].excess / factor


def next_point(points: Sequence[float], used: Sequence[float], history: Sequence[Assessment], cost: float) -> float:
    """The point nearest the worst error, or a new one there if the error is far from all and will not fall.

    `used` holds each step's point, and `cost` is that of a new point, in steps.
    """
    if unused := [point for point in points if point not in used]:
        return unused[0]
    known, worst = list(dict.fromkeys(used)), 2 * np.pi * history[-1].f_hz
    point = nearest(known, worst)
    patience, distance_factor = SECOND_POINT if len(known) == 1 else LATER_POINT
    waited = len(used) - used.index(known[-1]) >= max(cost, patience)
    far = max(point / worst, worst / point) > distance_factor
    return worst if far and waited and not falling(history, FAST) and len(known) < MAX_POINTS else point
