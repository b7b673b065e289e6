"""A proof that the bound stays under its sampled maximum between the samples, for a sum of modes with known poles.

Over an interval, with the frequency as u from −1 to 1, a mode's gain is 1 over a quadratic in u. Its Taylor series has
a remainder that is known exactly. Responses and residuals are linear in the gains, so have such series too, in which
whatever cancels does so term by term. That gives each interval a ceiling, and those with too high a one are halved.
"""

from typing import NamedTuple

import numpy as np

from ..reduced_model.form import ENTRIES, Form, transposed
from ..reduced_model.modes import Modes, over_modes
from ..rounding import UNIT_ROUNDOFF
from ..threads import each
from .diagonal import residual_norms, rounding_of, truncation_of
from .formula import Formula
from .gap import distance
from .own_least import least_between
from .terms import FLOOR, relative

ROOM = 1.01  # no ceiling is left above this multiple of the largest sample
STEEPEST = 9  # no gap, least gain or weight along the cut changes faster than this power of the frequency
REMAINDER = 1e-4  # of the bound: about what a series leaves of a mode's gain
FEWEST_TERMS, MOST_TERMS = 3, 24
FEW, SPARSE = 64, 1 / 4  # more channels are taken apart, if under this share of their ceilings is too high
MOST_HALVINGS, MOST_INTERVALS = 40, 20_000  # beyond either, the highest ceiling stands in for the maximum


def can_prove(form: Form, top_hz: float) -> bool:
    """Not under Prony series, fractional or fitted laws; nor under modal damping so heavy that both its poles count."""
    laws, stiffness = form.laws, form.laws.of_terms[0]
    if not form.is_diagonal or stiffness.beyond_matrices or stiffness.in_matrices.arms:
        return False
    return not laws.modal or (laws.has_cut and len(laws.pencils(np.array([top_hz])).weights) == 1)


def proved(formula: Formula, model: Form | None, f_hz: np.ndarray, bound: float, at_hz: float) -> tuple[float, float]:
    """At least the bound of `model` anywhere from the first to the last of these samples, and where it is largest.

    `bound` is what sampling has found, at `at_hz`.
    """
    first = np.array([f_hz[:-1], f_hz[1:]])
    waiting = [(part, model and model.channels(*ports), first, 0) for part, *ports in formula.groups()]
    while waiting:
        part, saved, intervals, halvings = waiting.pop()
        if not intervals.size:
            continue
        ceilings = _in_pieces(part, saved, intervals, bound)
        open_ = (ceilings > bound).any(axis=(1, 2))
        if not open_.any():
            continue
        intervals, ceilings = intervals[:, open_], ceilings[open_]
        middle, highest = intervals.mean(axis=0), ceilings.max(axis=(1, 2))
        samples = ROOM * part.terms(middle).bound(saved.response(middle) if saved else None).max(axis=(1, 2))
        if given_up := halvings == MOST_HALVINGS or len(middle) > MOST_INTERVALS:
            samples = highest
        bound, at_hz = max((bound, at_hz), (float(samples.max()), float(middle[samples.argmax()])))
        for outputs, inputs, still in [] if given_up else _apart(ceilings > bound):
            low, high = intervals[:, still]
            halves = np.hstack([[low, middle[still]], [middle[still], high]])
            waiting.append(
                (part.channels(outputs, inputs), saved and saved.channels(outputs, inputs), halves, halvings + 1)
            )
    return bound, at_hz


def _apart(too_high: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Groups of outputs and inputs that hold all these ceilings, each with a mask of its intervals."""
    outputs, inputs = (np.flatnonzero(too_high.any(axis=axes)) for axes in ((0, 2), (0, 1)))
    if not len(outputs):
        return []
    groups = [(outputs, inputs)]
    if len(outputs) * len(inputs) > FEW and too_high[:, outputs[:, None], inputs].mean() < SPARSE:
        sides = (
            np.array_split(side, min(len(side), 4 if min(len(outputs), len(inputs)) == 1 else 2))
            for side in (outputs, inputs)
        )
        of_outputs, of_inputs = sides
        groups = [(i, j) for i in of_outputs for j in of_inputs]
    return [(i, j, too_high[:, i[:, None], j].any(axis=(1, 2))) for i, j in groups]


def _in_pieces(formula: Formula, model: Form | None, intervals: np.ndarray, bound: float) -> np.ndarray:
    form = formula.data.form
    entries = MOST_TERMS * (form.order + len(form.C) * form.B.shape[1])
    pieces = np.array_split(intervals, min(intervals.shape[1], 1 + intervals.shape[1] * entries // ENTRIES), axis=1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.concatenate(each(lambda ends: ceilings(formula, model, ends[0], ends[1], REMAINDER * bound), pieces))


class _Series(NamedTuple):
    """Of a quotient of two quadratics, over some intervals."""

    terms: np.ndarray  # [power of u, interval, mode]
    remainder: np.ndarray  # at most, as [interval, mode]
    most: np.ndarray  # the quotient's size, likewise


class _Line(NamedTuple):
    """A complex curve lies within `rest` of the straight line between two ends."""

    ends: np.ndarray
    rest: np.ndarray

    @classmethod
    def of(cls, terms: np.ndarray, remainder: np.ndarray) -> "_Line":
        return cls(np.array([terms[0] - terms[1], terms[0] + terms[1]]), abs(terms[2:]).sum(axis=0) + remainder)

    @property
    def beneath(self) -> np.ndarray:
        """The ends of a line under its size. A chord whose ends are θ apart is at least cos(θ/2) times theirs."""
        sizes = abs(self.ends)
        return abs((self.ends / np.where(sizes > 0, sizes, 1)).sum(axis=0)) / 2 * sizes - self.rest


def _in_u(polynomial: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """From the coefficients of 1, s and s² as [power, mode], those of 1, u and u² as [power, interval, mode]."""
    (c, b, a), s, step = polynomial, 1j * np.pi * (high + low)[:, None], 1j * np.pi * (high - low)[:, None]
    return np.array([c + s * (b + s * a), (b + 2 * s * a) * step, a * step**2])


def _series(above: np.ndarray, below: np.ndarray, count: int) -> _Series:
    terms = np.zeros((count + 3, *below.shape[1:]), complex)  # two zeros come first
    for n in range(count + 1):
        terms[n + 2] = ((above[n] if n < 3 else 0) - below[1] * terms[n + 1] - below[2] * terms[n]) / below[0]
    least = np.maximum(abs(below[0]) - abs(below[1]) - abs(below[2]), 0)
    remainder = (abs(below[0] * terms[-1]) + abs(below[2] * terms[-2])) / least
    return _Series(terms[2:-1], remainder, abs(above).sum(axis=0) / least)


def _dynamic_stiffness(modes: Modes) -> np.ndarray:
    mass, stiffness = modes.scaled
    loss = modes.laws.of_terms[0].in_matrices.loss
    return np.array([stiffness * (1 + 1j * loss), modes.laws.viscous_damping(mass, stiffness), mass])


def _pencil(modes: Modes) -> tuple[np.ndarray, np.ndarray]:
    """p and q, as polynomials in s."""
    laws, (of_K, of_M) = modes.laws, modes.laws.scales
    if laws.modal:
        return np.array([of_K, 0, 0]), np.array([0, 0, -laws.coefficients_at(np.array([1j]))[1, 0]])
    stiffness, mass = (law.in_matrices for law in laws.of_terms)
    return of_K * np.array([1 + 1j * stiffness.loss, stiffness.viscous, 0]), of_M * np.array([0, mass.viscous, 1])


def _response(modes: Modes, gains: _Series) -> tuple[np.ndarray, np.ndarray]:
    """The terms and the remainder of each channel's series."""
    terms = modes.summed(gains.terms.reshape(-1, modes.order))
    remainder = over_modes(gains.remainder, abs(modes.C.T), abs(modes.B))
    return terms.reshape(len(gains.terms), *remainder.shape), remainder


def ceilings(formula: Formula, model: Form | None, low: np.ndarray, high: np.ndarray, accuracy: float) -> np.ndarray:
    """At least the bound anywhere from each low to each high frequency, as [interval, output, input]."""
    data, form, m = formula.data, formula.data.form, formula.data.form.B.shape[1]
    assert isinstance(form, Modes) and (model is None or isinstance(model, Modes))
    one, middle = np.array([1, 0, 0])[:, None, None], (low + high) / 2
    below = [_in_u(_dynamic_stiffness(modes), low, high) for modes in ([form, model] if model else [form])]
    ratio = max(((abs(b) + abs(a)) / abs(c)).max() for c, b, a in below)
    count = int(np.clip(np.nan_to_num(np.log(accuracy) / np.log(min(ratio, 0.9))), FEWEST_TERMS, MOST_TERMS))
    gains = _series(one, below[0], count)
    H, remainder = _response(form, gains)
    errors = np.zeros((2, *remainder.shape))
    if model:
        of_model, its_remainder = _response(model, _series(one, below[1], count))
        apart = _Line.of(H - of_model, remainder + its_remainder)
        errors = abs(apart.ends) + apart.rest + abs(form.direct - model.direct)

    certified, own_error = _certified_errors(formula, low, high, count)
    H[0] += form.direct
    response = _Line.of(H, remainder).beneath
    if (moved := (readout := form.readout(2)).feedthrough).any():
        base = _series(one, _in_u(np.where(moved.any(axis=1), readout.weights.T, one[:, 0]), low, high), count)
        absolute = _Line.of(H + base.terms[..., None] * moved, remainder + base.remainder[..., None] * abs(moved))
        response = np.minimum(response, absolute.beneath)
    own = _Line.of(gains.terms @ form.ports**2, gains.remainder @ form.ports**2)
    least = least_between(data, low, high, (middle / low) ** STEEPEST)
    sizes = np.sqrt(np.fmax(distance(*own.ends) - own.rest - own_error, least))
    floor = FLOOR * (sizes[:, m:] * (form.facts.floors if form.facts else 1))[:, :, None] * sizes[:, None, :m]
    # A ratio of two straight lines is largest at an end.
    errors += certified
    return np.minimum(relative(errors, response - certified).max(axis=0), relative(errors.max(axis=0), floor))


def _certified_errors(formula: Formula, low: np.ndarray, high: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """At least truncation and rounding together, of the channels and of the driving-point responses."""
    data, form, m = formula.data, formula.data.form, formula.data.form.B.shape[1]
    assert isinstance(form, Modes)
    (p, q), middle = _pencil(form), (low + high) / 2
    below = _in_u(np.outer(p, form.stiffness) + np.outer(q, form.mass), low, high)
    # Residuals cancel to the root of what responses do.
    driven = _series(
        _in_u((q - p * data.shift)[:, None], low, high),
        below,
        max(count * 2 // 3 + 1, FEWEST_TERMS) if data.targeted.all() else count,
    )
    ends = (residual_norms(data, driven.terms[0] + side * driven.terms[1]) for side in (-1, 1))
    columns = np.linalg.norm(data.residuals.of_modes, axis=0) + data.residuals.mode_remainder
    norms = np.maximum(*ends) + (driven.remainder * columns) @ abs(form.ports)
    norms += residual_norms(data, np.concatenate(driven.terms[2:]), load=0).reshape(-1, *norms.shape).sum(axis=0)

    laws, change = form.laws, (middle / low) ** STEEPEST
    gap = np.min([formula.gap(laws.coefficients(f_hz)) for f_hz in (low, middle, high)], axis=0) / change
    (least_p, _), (most_p, most_q) = abs(laws.coefficients(low)), abs(laws.coefficients(high))
    left = truncation_of(data, gap, least_p, most_q, driven.most, norms)
    rounded = rounding_of(data, most_p, most_q, _series(np.array([1, 0, 0])[:, None, None], below, 0).most)
    weight, cut = abs(laws.pencils(middle).weights[0]), np.concatenate(formula.on_the_cut(middle), axis=1)
    channels = weight[:, None, None] * (left.channels + rounded.channels) + 2 * UNIT_ROUNDOFF * abs(form.direct)
    channels += change[:, None, None] * transposed(cut[..., m:]) @ cut[..., :m]
    return channels, weight[:, None] * (left.own + rounded.own) + change[:, None] * (cut**2).sum(axis=1)
