"""`airga simulate`: frequency and time responses of a saved model. Needs neither PETSc nor MPI."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..laws import Laws
from ..presentation.curves import Curves
from ..reduced.model import ReducedModel
from ..reduced.modes import Modes
from ..reduced.recheck import channel_bounds
from ..reduced.result import Result
from ..reduced.sampling import grid
from ..reduced.state_space import modes_of
from ..reduced.time_response import content_outside, time_response
from ..sources.excitation.load_history import read_load_history
from .charts import shown_range

QUANTITIES = ("displacement", "velocity", "acceleration")
USUAL_SAMPLES = 20_000  # unless the user sets the step
MOST_VALUES = 30_000_000
MUCH_BELOW, MUCH_ABOVE = 0.25, 0.01  # of a load's energy. Below the band a model is as a rule still good


@dataclass(frozen=True)
class Request:
    kind: str = "frequency"  # or step, impulse, load
    quantity: str = "displacement"
    inputs: Sequence[str] | None = None
    outputs: Sequence[str] | None = None
    load: Path | None = None
    band: Sequence[float] | None = None
    at: Sequence[float] | None = None
    duration: float | None = None
    dt: float | None = None


def with_damping(result: Result, alpha: float | None, beta: float | None) -> Result:
    """The same modes and certificate under another α or β. The record stays that of the run."""
    modes = modes_of(result.model)
    alpha, beta = modes.laws.alpha if alpha is None else alpha, modes.laws.beta if beta is None else beta
    modes = modes.under(Laws.rayleigh(alpha, beta))
    model = ReducedModel.from_modes(modes, result.model.input_names, result.model.output_names)
    return replace(result, model=model, certificate=result.certificate and result.certificate.under(modes.laws))


def find_ports(wanted: Sequence[str] | None, names: list[str], side: str) -> np.ndarray:
    """The places of some ports, by default of all."""
    for name in wanted or []:
        if names.count(name) != 1:
            close = get_close_matches(name, names, n=12, cutoff=0)
            fault = "several ports have this name" if name in names else f"the {side}s are {', '.join(close)}"
            raise InputError(f"--{side} {name}: {fault}" + ", ..." * (len(names) > 12))
    if wanted and len(set(wanted)) < len(wanted):
        raise InputError(f"--{side} names a port twice")
    return np.array([names.index(name) for name in wanted] if wanted else range(len(names)))


def simulate(result: Result, request: Request) -> tuple[Curves, list[str]]:
    """The responses, and what the user should be told of them."""
    model, derivative = result.model, QUANTITIES.index(request.quantity)
    inputs = find_ports(request.inputs, model.input_names, "input")
    outputs = find_ports(request.outputs, model.output_names, "output")
    names = [f"{model.output_names[i]} / {model.input_names[j]}" for i in outputs for j in inputs]
    modes, band = modes_of(model).channels(outputs, inputs), result.record["band_hz"]
    if request.kind == "frequency":
        return _frequency_response(result, request, outputs, inputs, names)

    top = band[1] if band else shown_range(result)[1]
    if request.load:
        load = read_load_history(request.load, model.input_names, inputs.tolist() if request.inputs else None)
        modes, names = replace(modes, B=model.B), [model.output_names[i] for i in outputs]
        spacing = float(np.median(np.diff(load.t)))
        duration = request.duration or load.t[-1] - load.t[0]
        # A whole number of steps to each of the file's, so that its own times are among the rows.
        parts = min(math.ceil(20 * top * spacing), int(USUAL_SAMPLES * spacing / duration))
        dt = max(spacing / max(parts, 1), duration / max(USUAL_SAMPLES, 2 * len(load.t)))
        t = load.t[0] + _times(duration, request.dt or dt, len(names))
        y = time_response(modes, t, load.t, load.forces, derivative=derivative)
        lines = load.description + _content_warnings(result, t, load.t, load.forces)
        if t[-1] > load.t[-1] + dt / 2 and load.forces[-1].any():
            lines.append(f"Note: after {load.t[-1]:g} s the last forces are held.")
    else:
        duration = request.duration or _settling_time(modes, result.record["rigid_body_modes"], top)
        dt = float(f"{np.clip(1 / (20 * top), duration / USUAL_SAMPLES, duration / 500):.1g}")
        t, start, step = _times(duration, request.dt or dt, len(names)), np.zeros(1), request.kind == "step"
        each = [
            time_response(modes, t, start, unit[None] * step, derivative=derivative, impulse=None if step else unit)
            for unit in np.eye(len(inputs))
        ]
        y, lines = np.stack(each, axis=2).reshape(len(t), -1), []
        if band and step and not derivative:
            lines.append(f"Note: a step also has content below {band[0]:g} Hz and above {top:g} Hz, outside the bound.")
        elif band:
            lines.append(
                f"Warning: much of this {request.kind}'s {request.quantity} may lie above {top:g} Hz, outside the "
                "band, above all at the start. A pulse of finite width, by --load, avoids that."
            )
    if (modes.mass == 0).any() and derivative + (request.kind == "impulse") > bool(modes.laws.lag):
        lines.append("Note: a direction without mass answers a jump with a Dirac pulse, which is left out.")
    title = f"Response to {request.load.name}" if request.load else f"Unit {request.kind} response"
    return Curves(title, request.quantity, t, names, y), lines


def _frequency_response(
    result: Result, request: Request, outputs: np.ndarray, inputs: np.ndarray, names: list[str]
) -> tuple[Curves, list[str]]:
    model, certificate, band = result.model, result.certificate, result.record["band_hz"]
    modes, damped = model.modes.channels(outputs, inputs), bool(model.alpha or model.beta)
    if request.at:
        f_hz = np.array(request.at, dtype=float)
    else:
        low, high = request.band or band or shown_range(result)
        spread = (np.geomspace if high > 30 * low else np.linspace)(low, high, 1000)
        f_hz = np.union1d(grid((low, high), modes.poles) if damped else [], spread)
    _check_size(len(f_hz), 5 * len(names), "Choose fewer with --at, --input or --output")
    with np.errstate(divide="ignore", invalid="ignore"):
        H = modes.response(f_hz) * ((2j * np.pi * f_hz) ** QUANTITIES.index(request.quantity))[:, None, None]
    bounds = None
    if certificate and damped:
        bounds = channel_bounds(certificate, model, f_hz, outputs, inputs).reshape(len(f_hz), -1)
    lines = []
    if band and (outside := np.count_nonzero((f_hz < band[0]) | (f_hz > band[1]))):
        lines.append(
            f"Warning: {outside:,} of {len(f_hz):,} frequencies lie outside the band, {band[0]:g} to {band[1]:g} Hz."
            + " The table has the bound at each." * (bounds is not None)
        )
    return Curves("Frequency response", request.quantity, f_hz, names, H.reshape(len(f_hz), -1), bounds, band), lines


def _check_size(rows: float, columns: int, advice: str) -> None:
    if rows * (columns + 5) > MOST_VALUES:
        raise InputError(f"{rows:,.0f} rows of {columns:,} columns are too many. {advice}")


def _times(duration: float, dt: float, columns: int) -> np.ndarray:
    if dt > duration:
        raise InputError(f"--dt {dt:g} is longer than the duration, {duration:g} s")
    _check_size(duration / dt, columns, "Raise --dt, or choose fewer with --duration, --input or --output")
    return dt * np.arange(int(duration / dt * (1 + 1e-9)) + 1)


def _settling_time(modes: Modes, rigid: int, top: float) -> float:
    """Until the first elastic mode has decayed to a thousandth, or for 50 of its periods if that is less."""
    elastic = np.sort(modes.eigenvalues)[rigid:]
    first = elastic[elastic > 0].min(initial=np.inf)
    first = first if np.isfinite(first) else (2 * np.pi * top) ** 2
    slow = modes.laws.roots(np.array([first]))[1, 0]
    return float(f"{1 / max(abs(slow.real) / 7, abs(slow.imag) / (100 * np.pi)):.2g}")


def _content_warnings(result: Result, t: np.ndarray, load_t: np.ndarray, forces: np.ndarray) -> list[str]:
    band, lines = result.record["band_hz"], []
    times = np.append(load_t[load_t < t[-1]], t[-1])
    for name, force in zip(result.model.input_names, forces.T) if band else ():
        below, above = content_outside(times, np.interp(times, load_t, force), band)
        for share, much, side in ((below, MUCH_BELOW, f"below {band[0]:g}"), (above, MUCH_ABOVE, f"above {band[1]:g}")):
            if share > much:
                lines.append(
                    f"Warning: {share:.0%} of the energy of the load on {name} lies {side} Hz, outside the band, "
                    "where the tolerance does not apply."
                )
    return lines
