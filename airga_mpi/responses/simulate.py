"""The responses of one result, or of several side by side."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from itertools import compress

import numpy as np

from ..storage.recorded_model import first_order_output
from .channels import Channels, Saved
from .curves import Curves
from .histories import Histories
from .maps import envelope
from .measured.comparison import with_measured
from .random_vibration import RandomVibration
from .request import COLUMNS_PER_CHANNEL, Simulation, check_size
from .synchronous import Synchronous


def simulate(saved: Saved, asked: Simulation) -> Curves:
    return simulate_all({"": saved}, asked)


def _curves(saved: Saved, asked: Simulation) -> Curves:
    if asked.psd:
        return RandomVibration(saved, asked).curves()
    curves = (
        _harmonic(saved, asked).frequency_response() if asked.name == "frequency" else Histories(saved, asked).curves()
    )
    if not saved.model.laws.is_first_order:
        return curves
    name = first_order_output(saved.record)
    return replace(curves, quantity=name, peaks=[peak._replace(quantity=name) for peak in curves.peaks])


def _harmonic(saved: Saved, asked: Simulation) -> Channels:
    return Synchronous(saved, asked) if asked.synchronous else Channels(saved, asked)


def simulate_all(
    results: dict[str, Saved], asked: Simulation, starting: Callable[[int], None] = lambda number: None
) -> Curves:
    """The curves of several results on the same samples, each named with its result's title if that has one.

    Their map holds the highest stress of any of them. `starting` hears the number of each, from 1.
    """
    on_samples = _on_the_same_samples(list(results.values()), asked) if len(results) > 1 else asked
    curves = {}
    for number, (title, saved) in enumerate(results.items(), start=1):
        starting(number)
        curves[title] = _curves(saved, on_samples)
    first, maps = next(iter(curves.values())), [one.map for one in curves.values() if one.map]
    check_size(len(first.x), len(curves) * len(first.names), "Choose fewer")
    reasons = (f"at {title}, {one.reason}" if title else one.reason for title, one in curves.items() if one.reason)
    model = next(iter(results.values())).model
    together = replace(
        _side_by_side(curves),
        reason=next(reasons, None),
        rms=[row._replace(case=title) for title, one in curves.items() for row in one.rms],
        peaks=[row._replace(case=title) for title, one in curves.items() for row in one.peaks],
        damages=[row._replace(case=title) for title, one in curves.items() for row in one.damages],
        srs=first.srs and _side_by_side({title: one.srs for title, one in curves.items() if one.srs}),
        map=envelope(maps) if len(maps) == len(curves) else None,
        tol=next((one.tol for one in curves.values() if one.tol), None),
        pressures=list(compress(model.output_names, model.is_pressure)),
        unstable_poles=list(map(_most_unstable, zip(*(one.unstable_poles for one in curves.values())))),
        notes=list(dict.fromkeys(note for one in curves.values() for note in one.notes)),
    )
    return with_measured(together, results, asked) if asked.measured else together


def _most_unstable(counts: tuple[int | None, ...]) -> int | None:
    return max(filter(None, counts), default=None if None in counts else 0)


def _on_the_same_samples(results: list[Saved], asked: Simulation) -> Simulation:
    if asked.psd:
        steps = [RandomVibration(saved, asked).steps for saved in results]
        return replace(asked, at=asked.at or np.unique(np.hstack(steps)).tolist())
    if asked.name != "frequency":
        return replace(asked, duration=max(Histories(saved, asked).longest_duration for saved in results))
    each = [_harmonic(saved, asked) for saved in results]
    f_hz = asked.at or reduce(lambda f_hz, one: one.showing_peaks(f_hz), each[1:], each[0].frequencies()).tolist()
    check_size(len(f_hz), COLUMNS_PER_CHANNEL * len(each) * len(each[0].names), "Choose fewer")
    return replace(asked, samples=f_hz)


def _side_by_side(curves: dict[str, Curves]) -> Curves:
    bounds = [np.full(one.values.shape, np.inf) if one.bounds is None else one.bounds for one in curves.values()]
    return replace(
        next(iter(curves.values())),
        names=[f"{name} at {title}" if title else name for title, one in curves.items() for name in one.names],
        values=np.hstack([one.values for one in curves.values()]),
        bounds=np.hstack(bounds) if any(one.bounds is not None for one in curves.values()) else None,
    )
