"""`airga verify`: a saved model against fresh full-size solves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..distributed.launch import StopRequest
from ..distributed.ranks import on_root
from ..errors import AirgaError, InputError, SolveError
from ..presentation.report.page import report
from ..reduced.recheck import current_verification, envelope, model_digest, worst_frequencies
from ..reduced.result import reading, strict
from ..reduction.rigid_modes import repair_rigid_modes
from ..reduction.settings import Settings
from ..solvers.harmonic import HarmonicSolver
from ..solvers.true_error import true_error
from ..sources import damping
from ..sources.load import load_source
from ..sources.spec import ModelSpec
from ..storage.folder import RECORD, REPORT, claimed, publish
from ..system.fingerprint import difference, fingerprint, hashes
from ..system.system import System
from .job import Listener
from .result import Result, load

ACCURACY = 1e-3  # of the tolerance, for the last correction to a solution
NOISE = 1e-14  # of evaluating two responses and their difference
OUTSIDE = "outside the band"
Point = dict[str, Any]


@dataclass(frozen=True)
class Request:
    worst: int = 6
    random: int = 6
    seed: int = 0
    at: Sequence[float] | None = None
    band: Sequence[float] | None = None  # by default the result's
    pc: str = "auto"
    memory: float | None = None  # MB a rank


def choose_points(result: Result, request: Request) -> list[Point]:
    """The frequencies to solve at, each with why it was chosen and with the bound for the model as it now is.

    Not collective.
    """
    model, record = result.model, result.record
    damped = bool(record["alpha"] or record["beta"])
    certificate = result.certificate if damped else None
    kinds = dict.fromkeys(request.at or [], "asked for")
    if band := request.band or record["band_hz"]:
        low, high = band
        if certificate and request.worst:
            peaks = worst_frequencies(certificate, model, (low, high), request.worst)
            kinds |= dict.fromkeys(peaks.clip(low, high), "worst bound")  # rounding must not put one outside
        elif damped and request.worst:
            resonances = [f for f in model.eigenfrequencies_hz[::-1] if low < f < high]
            kinds |= dict.fromkeys([high, *resonances][: request.worst], "high in the band")
        # One in each of as many stretches, which take turns to be even in f and in log f.
        places = (
            np.arange(request.random) + np.random.default_rng(request.seed).random(request.random)
        ) / request.random
        spread = [low * (high / low) ** x if k % 2 == 0 else low + (high - low) * x for k, x in enumerate(places)]
        kinds |= dict.fromkeys(spread, "random")
    if (earlier := current_verification(record, model)) and not earlier["passed"]:
        kinds[earlier["failed_at_hz"]] = "failed before"  # so that other frequencies cannot clear it
    if not kinds:
        raise InputError(f"{'no frequency is chosen' if band else 'the result has no band'}: give --band or --at")
    f_hz = np.array(sorted(kinds))
    bounds = envelope(certificate, model, f_hz).tolist() if certificate else [None] * len(f_hz)
    low, high = record["band_hz"] or (0, np.inf)
    return [
        {"f_hz": f, "kind": kinds[f] if low <= f <= high else OUTSIDE, "bound": bound}
        for f, bound in zip(f_hz.tolist(), bounds)
    ]


def measure(system: System, result: Result, request: Request, listener: Listener) -> dict[str, Any]:
    """run.json's `verification`, for a system and a result that all ranks have.

    Collective.
    """
    comm, model, record = system.comm, result.model, result.record
    ports = (system.B.shape[1], system.Ct.shape[1]), (model.B.shape[1], len(model.C))
    if ports[0] != ports[1]:
        raise InputError(
            "the model has {} inputs and {} outputs, but the result {} and {}".format(*ports[0], *ports[1])
        )
    with np.errstate(divide="ignore", invalid="ignore"):  # an edit may have put a pole on the axis
        points = on_root(comm, lambda: choose_points(result, request))
        responses = on_root(comm, lambda: model.response([point["f_hz"] for point in points]))
    shift, memory = (2 * np.pi * points[-1]["f_hz"] / 3) ** 2, request.memory and request.memory * 2**20
    listener.say(f"{'Frequency (Hz)':>14}  {'True error':>10}  {'Bound':>8}  {'Chosen as':16}  Worst channel")
    with HarmonicSolver(system, shift, request.pc, memory) as solver:
        for point, response in zip(points, responses):
            if comm.allreduce(StopRequest.received):
                raise AirgaError("stopped by a signal. The result is as it was")
            try:
                found = true_error(solver, point["f_hz"], response, ACCURACY * record["settings"]["tol"])
            except SolveError as error:
                raise SolveError(f"at {point['f_hz']:.6g} Hz {error}. Try another --pc, or another --band") from None
            point |= found._asdict() | {
                "output": model.output_names[found.output],
                "input": model.input_names[found.input],
            }
            bound = "none" if point["bound"] is None else f"{point['bound']:.1e}"
            channel = f"{point['output']} / {point['input']}"
            listener.say(f"{point['f_hz']:14.6g}  {found.error:10.1e}  {bound:>8}  {point['kind']:16}  {channel}")
        assert solver.inner
        description = solver.inner.description
    reason, failed_at = _fault(points, record)
    for true, saved in ((system.input_names, model.input_names), (system.output_names, model.output_names)):
        if not reason and list(true) != saved and sorted(true) == sorted(saved):  # other names are no fault
            reason, failed_at = "the ports' names in rom.npz are in another order than the model's", points[0]["f_hz"]
    return {
        "passed": reason is None,
        "reason": reason,
        "failed_at_hz": failed_at,
        "error": max((point["error"] for point in points if point["kind"] != OUTSIDE), default=None),
        "solver": description,
        "ranks": comm.size,
        "points": points,
    }


def _fault(points: list[Point], record: dict[str, Any]) -> tuple[str | None, float | None]:
    """What the true errors contradict, if anything, and at which frequency."""
    tol, claim = record["settings"]["tol"], record["error_bound"]
    ranked = sorted(points, key=lambda point: -point["error"])
    inside = [point for point in ranked if point["kind"] != OUTSIDE]
    limits = [(point, tol, "the tolerance", 0.0) for point in inside]
    limits += [(point, claim, "the bound in run.json", point["uncertainty"] + NOISE) for point in inside]
    limits += [(point, point["bound"], "the certificate's bound", point["uncertainty"] + NOISE) for point in ranked]
    for point, limit, name, allowance in limits:
        if limit is not None and not point["error"] <= limit + allowance:
            f_hz = point["f_hz"]
            return f"the true error is {point['error']:.2e} at {f_hz:.6g} Hz, above {name}, {limit:.3g}", f_hz
    return None, None


def verify(
    folder: Path, result: Result, spec: ModelSpec, request: Request, listener: Listener, *, as_recorded: bool
) -> dict[str, Any]:
    """Compare, and add the outcome to the result if the model is the one that was reduced.

    Collective. With `as_recorded`, `spec` is from run.json, so any other model is an error.
    """
    comm, record = MPI.COMM_WORLD, result.record
    if not (as_recorded or damping.is_given(spec) or spec.damping_matrix):
        spec = replace(spec, alpha=record["alpha"], beta=record["beta"])
    try:
        source = load_source(spec, comm)
    except InputError as error:
        hint = " This is the model that run.json names: if it has moved, give --model."
        raise InputError(str(error) + hint * as_recorded) from None
    try:
        for line in source.description:
            listener.say(line)
        part = difference(fingerprint(source.system), record["fingerprint"])
        if spec.rigid_modes is None:  # the bound is against K as the run repaired it
            source.system.set_rigid_modes(record.get("repaired_rigid_modes", 0))
        elif spec.rigid_modes != record.get("repaired_rigid_modes", 0):
            part = part or "rigid modes"
        repair_rigid_modes(source.system, Settings(pc=request.pc, memory=request.memory))
        if part and as_recorded:
            now = on_root(comm, lambda: hashes(source.files))
            changed = [path for path, digest in now.items() if record["input_hashes"].get(path) != digest]
            raise InputError(
                f"{', '.join(changed) or source.name}: the model has changed since it was reduced, in its {part}. "
                "Name the original with --model, or this one to compare with it anyway"
            )
        if part:
            listener.say(f"Note: this model differs from the reduced one in its {part}, so the outcome is not saved.")
            # The bounds are claims about the other model.
            result = replace(result, certificate=None, record=record | {"error_bound": None})
        verification = measure(source.system, result, request, listener)
    finally:
        source.system.destroy()
    if not part:
        listener.say(on_root(comm, lambda: _store(folder, result, verification)))
    return verification


def _store(folder: Path, result: Result, verification: dict[str, Any]) -> str:
    """Add the verification to run.json and the report. Returns what to tell the user."""
    try:
        with claimed(folder):
            now = load(folder)
            verification["model_sha256"] = digest = model_digest(result.model)
            if now.record != result.record or model_digest(now.model) != digest:
                return f"Note: {folder} has changed in the meantime, so the outcome is not saved."
            now.record["verification"] = strict(verification)
            with reading(folder / RECORD):  # the report shows every entry, so it meets any that is damaged
                page = report(now)
            # One at a time, so that the folder is never without its run.json.
            publish(folder, {REPORT: page})
            publish(folder, {RECORD: now.record_file()})
    except AirgaError as error:
        return f"Note: the outcome is not saved: {error}."
    return f"The points are in {folder / REPORT}"
