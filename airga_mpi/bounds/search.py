"""The bound's maximum over a band.

The first samples resolve every pole, so that between two of them the response and its error are nearly straight lines.
What remains are the dips, where a response passes near zero and the relative error peaks. From the samples at its ends
and their curvature each interval gets a ceiling on the bound inside it. Those whose ceiling is above the largest value
so far are halved, until none is left. Where it can, proof.py then proves that nothing was missed.
"""

from collections.abc import Callable, Iterator
from copy import copy
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np

from ..reduced_model.form import Form
from ..reduced_model.sampling import TWINS, Band
from .formula import Formula
from .proof import ROOM, can_prove, proved
from .terms import FLOOR, Terms, relative

PROVED_UP_TO = 0.5  # a higher bound says next to nothing
CURVATURE_MARGIN = 3  # on the distance of a curve from its chord, as second differences at the two ends give it
STRAIGHT_AFTER = 6  # halvings. The error's curvature is then only its rounding noise
HALVED_AT_ONCE = 256  # the intervals with the highest ceilings
MOST_ROUNDS = 400  # after which the highest ceiling stands in for the maximum
FEW = 256  # channels, that are sampled again together
ENTRIES = 2**15  # of intervals times channels, at a time


class Worst(NamedTuple):
    bound: float
    f_hz: float


class Search:
    """Holds a formula's samples, so that many models can be tried against it."""

    def __init__(self, formula: Formula, band: Band) -> None:
        self.formula = formula
        self.band, form = formula.data.reach(band), formula.data.form
        self.f_hz = form.resolving(form.samples(self.band))
        if not band[0] and form.laws.is_first_order:
            self.f_hz = np.append(0, self.f_hz)
        self.groups = [(part, outputs, inputs, part.terms(self.f_hz)) for part, outputs, inputs in formula.groups()]
        self._scales = [terms.scale for *_, terms in self.groups]
        # The last call of `worst` sampled these channels again, since the maximum might be theirs.
        self.refined: list[tuple[np.ndarray, Terms]] = []

    def turned_to(self, formula: Formula, terms_of: Callable[[Any, np.ndarray, Terms], Terms]) -> Self:
        """For another formula of the same model, whose terms follow from these: `terms_of(group, f_hz, terms)`."""
        other, groups = copy(self), zip(formula.groups(), self.groups)
        other.groups = [(part, i, j, terms_of(part, self.f_hz, terms)) for (part, i, j), (*_, terms) in groups]
        other.formula, other._scales = formula, [terms.scale for *_, terms in other.groups]
        return other

    @property
    def sampled(self) -> np.ndarray:
        return np.unique(np.concatenate([self.f_hz, *(f_hz for f_hz, _ in self.refined)]))

    def at_least(self, model: Form) -> float:
        """The largest bound at the first samples, which is cheap."""
        H = model.response(self.f_hz)
        errors = (terms.error(H[:, outputs[:, None], inputs]) for _, outputs, inputs, terms in self.groups)
        return ROOM * max(relative(error, scale).max() for error, scale in zip(errors, self._scales))

    def certain(self, model: Form | None = None, too_high: float = np.inf) -> Worst:
        """As `worst`, and proved between the samples where the poles are known."""
        worst, form = self.worst(model, too_high), self.formula.data.form
        if worst.bound > min(too_high, PROVED_UP_TO) or not all(
            can_prove(each, self.band[1]) for each in (form, model or form)
        ):
            return worst
        return Worst(*proved(self.formula, model, model.resolving(self.f_hz) if model else self.f_hz, *worst))

    def worst(self, model: Form | None = None, too_high: float = np.inf, low_enough: float = 0) -> Worst:
        """The largest bound on the error of `model`, by default the certified one.

        It may stop above `too_high`, and gives `low_enough` for anything beneath that.
        """
        more = np.setdiff1d(model.resolving(self.f_hz), self.f_hz) if model else np.zeros(0)
        worst, self.refined = Worst(low_enough / ROOM, float(self.f_hz[0])), []
        for part, outputs, inputs, terms in self.groups:
            samples = _Samples(part, model and model.channels(outputs, inputs), self.f_hz, terms)
            samples.add(more)
            worst = max(worst, samples.highest())
            for ceiling, few in samples.by_doubt() if ROOM * worst.bound <= too_high else ():
                if not ceiling > ROOM * worst.bound or ROOM * worst.bound > too_high:
                    break
                worst = few.refined(worst, too_high / ROOM)
                self.refined.append((few.f_hz, few.terms))
            if ROOM * worst.bound > too_high:
                break
        return Worst(ROOM * worst.bound, worst.f_hz)


class _Samples:
    """Of one group of channels, in the order in which they were taken."""

    def __init__(self, formula: Formula, model: Form | None, f_hz: np.ndarray, terms: Terms) -> None:
        self.formula, self.model, self.f_hz, self.terms = formula, model, f_hz, terms
        self.errors, self.bounds = self._judged(f_hz, terms)

    def _judged(self, f_hz: np.ndarray, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        errors = terms.error(self.model.response(f_hz) if self.model else None)
        return errors, relative(errors, terms.scale).max(axis=(1, 2))

    def add(self, f_hz: np.ndarray) -> np.ndarray:
        """Returns the new samples' places."""
        if len(f_hz):
            terms = self.formula.terms(f_hz)
            errors, bounds = self._judged(f_hz, terms)
            self.f_hz, self.bounds = np.append(self.f_hz, f_hz), np.append(self.bounds, bounds)
            self.terms, self.errors = Terms.joined([self.terms, terms]), np.concatenate([self.errors, errors])
        return np.arange(len(self.f_hz) - len(f_hz), len(self.f_hz))

    def by_doubt(self) -> Iterator[tuple[float, "_Samples"]]:
        """A few channels at a time, by falling ceilings, so that most need no more samples."""
        if self.errors[0].size <= FEW or not len(intervals := self._intervals()):
            yield np.inf, self
            return
        ceilings = reduce(np.maximum, (c.max(axis=0) for c in self._by_channel(intervals, np.zeros(len(intervals)))))
        while highest := ceilings.max():
            tops = np.unravel_index(np.argsort(-ceilings, axis=None)[:FEW], ceilings.shape)
            outputs, inputs = _block(*tops)
            ceilings[np.ix_(outputs, inputs)] = 0
            formula, terms = self.formula.channels(outputs, inputs), self.terms.channels(outputs, inputs)
            yield highest, _Samples(formula, self.model and self.model.channels(outputs, inputs), self.f_hz, terms)

    def _intervals(self) -> np.ndarray:
        """Each is four samples: its ends in the middle, and a neighbour of each. At the band's ends any will do."""
        order = np.argsort(self.f_hz)
        if len(order) < 4:  # the band is as narrow as rounding
            return np.zeros((0, 4), int)
        return np.lib.stride_tricks.sliding_window_view(np.concatenate([order[2:3], order, order[-3:-2]]), 4)

    def refined(self, worst: Worst, too_high: float) -> Worst:
        """`worst`, or what these channels have above it."""
        if not len(intervals := self._intervals()):
            return worst
        halvings = np.zeros(len(intervals), int)
        ceilings = self._ceilings(intervals, halvings)
        for _ in range(MOST_ROUNDS):
            worst = max(worst, self.highest())
            low, high = self.f_hz[intervals[:, 1:3]].T
            left = np.flatnonzero((ceilings > ROOM * worst.bound) & (high - low > TWINS * high))
            if not len(left) or worst.bound > too_high:
                return worst
            halved, waiting = np.split(left[np.argsort(-ceilings[left])], [HALVED_AT_ONCE])
            before, start, end, after = intervals[halved].T
            middle = self.add((low + high)[halved] / 2)
            halves = np.hstack([[before, start, middle, end], [start, middle, end, after]]).T
            counts = np.tile(halvings[halved] + 1, 2)
            ceilings = np.append(ceilings[waiting], self._ceilings(halves, counts))
            intervals, halvings = np.vstack([intervals[waiting], halves]), np.append(halvings[waiting], counts)
        return max(
            worst, self.highest(), Worst(float(ceilings.max()), float(self.f_hz[intervals[ceilings.argmax(), 1]]))
        )

    def highest(self) -> Worst:
        return Worst(float(self.bounds.max()), float(self.f_hz[self.bounds.argmax()]))

    def _ceilings(self, intervals: np.ndarray, halvings: np.ndarray) -> np.ndarray:
        return np.concatenate([ceilings.max(axis=(1, 2)) for ceilings in self._by_channel(intervals, halvings)])

    def _by_channel(self, intervals: np.ndarray, halvings: np.ndarray) -> Iterator[np.ndarray]:
        """The ceilings as [interval, output, input], in pieces that stay in the cache."""
        step = max(1, ENTRIES // self.errors[0].size)
        for piece in (slice(first, first + step) for first in range(0, len(intervals), step)):
            with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
                ceilings = self._ceiling(intervals[piece].T, halvings[piece] < STRAIGHT_AFTER)
            yield ceilings

    def _ceiling(self, four: np.ndarray, curved: np.ndarray) -> np.ndarray:
        """A ratio of two straight lines is largest at an end. The error lies under one, and each scale above one."""
        terms, f_hz, ends = self.terms, self.f_hz[four], four[1:3]
        errors = self.errors[four]
        above = errors[1:3] + curved[:, None, None] * _bulge(f_hz, errors)
        response = _beneath(f_hz, terms.response[four])
        if terms.base.any():
            response = np.minimum(response, _beneath(f_hz, terms.response[four] + terms.base[four]))
        response = response - terms.truncation[ends] - terms.rounding[ends]
        own = _beneath(f_hz, terms.own[four]) - terms.own_error[ends]
        least = terms.own_least[four]
        least = least[1:3] - _bulge(f_hz, least)
        own = np.where(own.min(axis=0) > least.min(axis=0), own, least).clip(min=0)
        inputs, outputs = np.split(np.sqrt(own), errors.shape[3:], axis=2)
        floor = FLOOR * outputs[:, :, :, None] * inputs[:, :, None]
        return np.minimum(relative(above, response).max(axis=0), relative(above, floor).max(axis=0))


def _block(outputs: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ports of the first of these channels, as many as make no more than FEW channels between them."""
    sizes = [
        np.cumsum(np.isin(np.arange(len(side)), np.unique(side, return_index=True)[1])) for side in (outputs, inputs)
    ]
    count = np.count_nonzero(sizes[0] * sizes[1] <= FEW)
    return np.unique(outputs[:count]), np.unique(inputs[:count])


def _bulge(f_hz: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How far a curve through four samples may lie from the chord between the middle two."""
    x = f_hz.reshape(*f_hz.shape, *[1] * (values.ndim - 2))
    slopes = np.diff(values, axis=0) / np.diff(x, axis=0)
    curvatures = abs(np.diff(slopes, axis=0)) / abs(x[2:] - x[:-2])
    return CURVATURE_MARGIN / 4 * (x[2] - x[1]) ** 2 * curvatures.max(axis=0)


def _beneath(f_hz: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The two ends of a straight line that stays under the size of a complex curve.

    A chord whose ends are an angle θ apart is nowhere shorter than cos(θ/2) times the line between their sizes.
    """
    sizes = abs(values[1:3])
    directions = values[1:3] / np.where(sizes > 0, sizes, 1)
    return abs(directions[0] + directions[1]) / 2 * sizes - _bulge(f_hz, values)
