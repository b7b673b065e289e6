"""`airga verify` and `airga_mpi.verify`: a saved model against fresh full-size solves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ..archives import as_json, reading
from ..basis.rigid_modes import repair_rigid_modes
from ..bounds.error_bound import envelope, worst_frequencies
from ..bounds.uncertainty import BEST_EXPORT, uncertainty_at
from ..errors import AirgaError, InputError, SolveError, naming_arguments
from ..files import RECORD, REPORT, claimed, publish
from ..full_model.fingerprint import difference, fingerprint
from ..full_model.system import System
from ..laws import Laws
from ..laws.laws import DAMPING_NAMES
from ..loading import damping
from ..loading.load import load_source
from ..loading.spec import ModelSpec, Reader
from ..notes import Note
from ..options import BAND, PRECONDITIONER, WHOLE, Kind, Options, Settings, amount, option
from ..parallel.launch import StopRequest
from ..parallel.ranks import on_root
from ..responses.request import positive_numbers, require_rising
from ..result import Result, load
from ..storage import record_file
from ..storage.record import CheckedPoint, Record, Verification, band_above_zero, band_of, laws_of
from ..storage.recorded_model import hashes, recorded_spec
from ..storage.verdict import current_verification
from ..verification.full_response import FullSolver
from ..verification.true_error import true_error
from .listener import Listener, Silent

ACCURACY = 1e-3  # of the tolerance, for the last correction to a solution
NOISE = 1e-14  # of evaluating two responses and their difference
MOST_FREQUENCIES = 10_000
OUTSIDE = "outside the band"
AT = Kind(partial(positive_numbers, "at"), {"type": float, "nargs": "+", "metavar": "F"})
POSITIVE_BAND = Kind(partial(positive_numbers, "band"), BAND.parsing)


@dataclass(frozen=True)
class Plan(Options):
    """Where and how to solve."""

    worst: int = option(WHOLE, "how many frequencies to take where the bound peaks", 6)
    random: int = option(WHOLE, "how many frequencies to draw at random", 6)
    seed: int = option(WHOLE, "for other random frequencies", 0)
    at: Sequence[float] | None = option(AT, "more frequencies, in Hz")
    band: Sequence[float] | None = option(POSITIVE_BAND, "where to choose the frequencies; by default the result's")
    pc: str = option(PRECONDITIONER, "auto is a factorisation if it fits, else amg", "auto")
    memory: float | None = option(amount("MB"), "a limit for factorisations, in MB on each rank")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.worst + self.random > MOST_FREQUENCIES:
            raise InputError(f"--worst and --random ask for more than {MOST_FREQUENCIES:,} frequencies")
        if self.band:
            require_rising(self.band)

    @property
    def settings(self) -> Settings:
        return Settings(pc=self.pc, memory=self.memory)


@naming_arguments
def verify(result: Result, system: System, **options: Any) -> Verification:
    """Compare a result with full-size solves. Returns what run.json calls `verification`, and changes neither argument.

    Collective. If the system is not the one that was reduced, the errors are held against the tolerance alone.

    Args:
        result: the same on all ranks. The values that `Result.at` has set apply to the system too.
        system: the full model.
    """
    plan = Plan(**Plan.given(options))
    system = _with_set_values(system, result.record, damping=_sets_damping(result.record))
    part = _as_the_run_had_it(system, result.record, system.rigid_modes or None, plan)
    return _measure(system, _without_bounds(result) if part else result, plan, Silent())


Plan.as_keywords(verify)


def verify_folder(
    folder: Path, result: Result, spec: ModelSpec, plan: Plan, listener: Listener, *, as_recorded: bool
) -> Verification:
    """Read the model and compare. The outcome is added to the folder if the model is the one that was reduced.

    Collective. With `as_recorded`, `spec` is from run.json, so any other model is an error.
    """
    comm, record = MPI.COMM_WORLD, result.record
    try:
        source = load_source(spec, comm, reader=Reader(listener.say, progress=listener.progress))
    except InputError as error:
        if not as_recorded:
            raise
        raise InputError(f"{error} This is the model that run.json names: if it has moved, give --model.") from None
    with source.system as system:
        for line in source.description:
            listener.say(line)
        if damping.stated(spec) or spec.damping_matrix:
            system = _with_set_values(system, record, damping=as_recorded and _sets_damping(record))
        else:
            # The run's damping stands in, unless it came from the model's own files and this model has its own too.
            run = recorded_spec(record)
            from_files = run and not damping.stated(run) and any(system.laws.background.values())
            system = _with_set_values(system, record, damping=_sets_damping(record) or not (as_recorded or from_files))
        part = _as_the_run_had_it(system, record, spec.rigid_modes, plan)
        if part and as_recorded:
            now = on_root(comm, lambda: hashes(source.files))
            changed = [path for path, digest in now.items() if record["input_hashes"].get(path) != digest]
            raise InputError(
                f"{', '.join(changed) or source.name}: the model has changed since it was reduced, in its {part}. "
                "If its files have not, see CHANGELOG.md for models that are now read otherwise. "
                "Name the original with --model, or this one to compare with it anyway"
            )
        if part:
            note = Note(f"this model differs from the reduced one in its {part}, so the outcome is not saved.")
            listener.say(note.shown)
            return _measure(system, _without_bounds(result), plan, listener)
        verification = _measure(system, result, plan, listener)
    listener.say(on_root(comm, lambda: _store(folder, result, verification)))
    return verification


def _sets_damping(record: Record) -> bool:
    return any(name in DAMPING_NAMES for name in record.get("set", {}))


def _with_set_values(system: System, record: Record, *, damping: bool) -> System:
    """With the parameters that `Result.at` has set; and, if `damping`, with the result's background damping."""
    names = [parameter.name for parameter in system.laws.parameters]
    values = {name: value for name, value in record.get("set", {}).items() if name in names}
    return system.under(system.laws.changed(**values | (laws_of(record).background if damping else {})))


def _as_the_run_had_it(system: System, record: Record, rigid_modes: int | None, plan: Plan) -> str | None:
    """Repair K as the run did, unless `rigid_modes` says otherwise. Returns a part in which the models differ."""
    part, repaired = difference(fingerprint(system), record["fingerprint"]), record["repaired_rigid_modes"]
    if rigid_modes is None:
        system.set_rigid_modes(repaired)
    elif rigid_modes != repaired:
        part = part or "rigid modes"
    repair_rigid_modes(system, plan.settings)
    return part


def _without_bounds(result: Result) -> Result:
    """For a comparison with another model, about which the bounds claim nothing."""
    record = result.record.copy()
    record["error_bound"] = None
    return replace(result, certificate=None, record=record)


class _Chosen(NamedTuple):
    f_hz: float
    kind: str  # why
    bound: float | None  # for the model as it now is


def _choose(result: Result, plan: Plan) -> list[_Chosen]:
    model, record = result.model, result.record
    damped = laws_of(record).damped
    certificate = result.certificate if damped else None
    kinds = dict.fromkeys(plan.at or [], "asked for")
    if band := plan.band or record["band_hz"]:
        low, high = band
        if certificate and plan.worst:
            peaks = worst_frequencies(certificate, model, (low, high), plan.worst)
            kinds |= dict.fromkeys(peaks.clip(low, high), "worst bound")  # rounding must not put one outside
        elif damped and plan.worst:
            resonances = [f for f in model.eigenfrequencies_hz[::-1] if low < f < high]
            kinds |= dict.fromkeys([high, *resonances][: plan.worst], "high in the band")
        if not low:
            kinds[0.0], low = "steady state", (band_above_zero(record) or band)[0]
        kinds |= dict.fromkeys(_at_random(low, high, plan), "random")
    earlier = current_verification(record, model)
    if earlier and earlier["failed_at_hz"] is not None and not earlier["passed"]:
        kinds[earlier["failed_at_hz"]] = "failed before"  # so that other frequencies cannot clear it
    if not kinds:
        raise InputError(f"{'no frequency is chosen' if band else 'the result has no band'}: give --band or --at")
    f_hz = np.array(sorted(kinds))
    bounds = envelope(certificate, model, f_hz).tolist() if certificate else [None] * len(f_hz)
    low, high = band_of(record) or (0, np.inf)
    return [_Chosen(f, kinds[f] if low <= f <= high else OUTSIDE, bound) for f, bound in zip(f_hz.tolist(), bounds)]


def _at_random(low: float, high: float, plan: Plan) -> list[float]:
    """One in each of as many stretches of the band, which take turns to be even in log f and in f."""
    places = (np.arange(plan.random) + np.random.default_rng(plan.seed).random(plan.random)) / plan.random
    return [low * (high / low) ** x if k % 2 == 0 else low + (high - low) * x for k, x in enumerate(places)]


def _measure(system: System, result: Result, plan: Plan, listener: Listener) -> Verification:
    comm, model, record = system.comm, result.model, result.record
    ports = (system.B.shape[1], system.Ct.shape[1]), (model.B.shape[1], len(model.C))
    if ports[0] != ports[1]:
        raise InputError(
            "the model has {} inputs and {} outputs, but the result {} and {}".format(*ports[0], *ports[1])
        )
    with np.errstate(divide="ignore", invalid="ignore"):  # an edit may have put a pole on the axis
        chosen = on_root(comm, lambda: _choose(result, plan))
        responses = on_root(
            comm, lambda: model.response_of(np.array([point.f_hz for point in chosen]), *model.all_ports)
        )
        of_digits = on_root(comm, lambda: _by_older_digits(system, result, np.array([one.f_hz for one in chosen])))
    shift = (2 * np.pi * chosen[-1].f_hz / 3) ** 2  # for a preconditioner, as a reduction would choose it
    points: list[CheckedPoint] = []
    listener.say(f"{'Frequency (Hz)':>14}  {'True error':>10}  {'Bound':>8}  {'Chosen as':16}  Worst channel")
    with FullSolver(_with_fitted_law(system, model.laws), shift, plan.settings, chosen[0].f_hz) as solver:
        for (f_hz, kind, bound), response, left_open in zip(chosen, responses, of_digits.tolist()):
            if comm.allreduce(StopRequest.received):
                raise AirgaError("stopped by a signal. The result is as it was")
            try:
                error, uncertainty, i, j = true_error(solver, f_hz, response, ACCURACY * record["settings"]["tol"])
            except SolveError as failure:
                raise SolveError(f"at {f_hz:.6g} Hz {failure}. Try another --pc, or another --band") from None
            output, input = model.output_names[i], model.input_names[j]
            uncertainty += left_open
            points.append(
                CheckedPoint(
                    f_hz=f_hz, kind=kind, bound=bound, error=error, uncertainty=uncertainty, output=output, input=input
                )
            )
            shown = "none" if bound is None else f"{bound:.1e}"
            listener.say(f"{f_hz:14.6g}  {error:10.1e}  {shown:>8}  {kind:16}  {output} / {input}")
        assert solver.harmonic.inner
        description = solver.harmonic.inner.description
    reason, failed_at = _fault(points, record)
    for true, saved in ((system.input_names, model.input_names), (system.output_names, model.output_names)):
        if not reason and list(true) != saved and sorted(true) == sorted(saved):  # other names are no fault
            reason, failed_at = "the ports' names in rom.npz are in another order than the model's", points[0]["f_hz"]
    return Verification(
        passed=reason is None,
        reason=reason,
        failed_at_hz=failed_at,
        error=max((point["error"] for point in points if point["kind"] != OUTSIDE), default=None),
        solver=description,
        ranks=comm.size,
        points=points,
        model_sha256=model.digest,
    )


def _by_older_digits(system: System, result: Result, f_hz: np.ndarray) -> np.ndarray:
    """Earlier releases had CalculiX's K as text, and bounded the error against that. Today's has other last digits."""
    certificate, exact = result.certificate, result.record["settings"].get("exact_matrices")
    if not (system.matrices.own_export and certificate) or certificate.digit_noise is not None or exact:
        return np.zeros(len(f_hz))
    noise = np.zeros_like(certificate.form.matrices)
    noise[0] = np.diag(10.0**-BEST_EXPORT * certificate.low_modes.diagonal_energy * ~certificate.low_modes.known_rigid)
    left_open = uncertainty_at(replace(certificate, digit_noise=noise).under(result.model.laws), f_hz)
    return np.nan_to_num(left_open, posinf=0).max(axis=(1, 2)) + np.zeros(len(f_hz))


def _with_fitted_law(system: System, saved: Laws) -> System:
    """For a result that was stored with a fit of modal damping, the same ratio means that fit."""
    same = system.laws.modal and saved.modal and saved.modal.ratio == system.laws.modal.ratio
    return system.under(replace(system.laws, modal=saved.modal)) if same else system


def _fault(points: list[CheckedPoint], record: Record) -> tuple[str | None, float | None]:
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


def _store(folder: Path, result: Result, verification: Verification) -> str:
    """Add the verification to run.json and the report. Returns what to tell the user."""
    try:
        with claimed(folder):
            now = load(folder)
            if now.record != result.record or now.model.digest != result.model.digest:
                return Note(f"{folder} has changed in the meantime, so the outcome is not saved.").shown
            now.record["verification"] = as_json(verification)
            with reading(folder / RECORD):  # the report shows every entry, so it meets any that is damaged
                page = now.report()
            # One at a time, so that the folder is never without its run.json.
            publish(folder, {REPORT: page})
            publish(folder, {RECORD: record_file.encode(now.record)})
    except AirgaError as error:
        return Note(f"the outcome is not saved: {error}.").shown
    return f"The points are in {folder / REPORT}"
