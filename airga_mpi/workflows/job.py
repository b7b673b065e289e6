"""`airga reduce`: from a model's description to a result folder."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Protocol

from mpi4py import MPI

from ..distributed.launch import StopRequest
from ..distributed.ranks import Comm, on_root
from ..distributed.usage import peak_memory_mb
from ..errors import AirgaError, InputError, Stopped
from ..reduced.remarks import modes_in_band, ratio_warning
from ..reduction.paper import Moment, Outer
from ..reduction.rigid_modes import repair_rigid_modes
from ..reduction.settings import Settings
from ..reduction.steering import Assessment
from ..sources.load import load_source
from ..sources.spec import ModelSpec, Source
from ..storage.folder import BASIS, CHECKPOINT, LOCK, OF_A_RESULT, RECORD, claimed, fresh_folder
from ..system.fingerprint import hashes
from .checkpoint import draft_basis, find_saved, save_checkpoint
from .reduce import Reduction
from .result import Result


class Listener(Protocol):
    def say(self, text: str) -> None: ...
    def progress(self, text: str) -> None: ...


@dataclass(frozen=True)
class Destination:
    folder: Path | None = None  # by default NAME-rom, numbered if that exists
    overwrite: bool = False
    resume: bool = False
    keep_basis: bool = False
    checkpoint_every: float = 600  # seconds


@contextmanager
def own_folder(comm: Comm, named: Path | None, stem: str, *, replacing: bool, marks: tuple[str, ...]) -> Iterator[Path]:
    """The folder to write to, kept from other runs. One that holds a file of `marks` needs `replacing`.

    Collective. A folder that this creates is removed again if nothing comes of it.
    """

    def tidy(folder: Path) -> None:
        if [path.name for path in folder.iterdir()] == [LOCK]:
            with suppress(OSError):
                (folder / LOCK).unlink()
                folder.rmdir()

    def claim() -> Path:
        new = not (named and named.exists())
        folder = named or fresh_folder(stem)
        held.enter_context(claimed(folder))
        if new:
            held.callback(tidy, folder)
        if not replacing and (found := [name for name in marks if (folder / name).exists()]):
            what = {RECORD: "a result", CHECKPOINT: "a checkpoint"}.get(found[0])
            advice = "--overwrite to replace it" + ", or --resume to go on from it" * bool(what)
            raise InputError(f"{folder} already holds {what or found[0]}. Use {advice}")
        return folder

    with ExitStack() as held:
        yield on_root(comm, claim)


def shown(note: str) -> str:
    return note if note.startswith("Warning") else f"Note: {note}"


def with_defaults(settings: Settings, source: Source) -> Settings:
    """A built-in model's own band, or under the paper's method its own points."""
    if settings.method == "bounded":
        return replace(settings, band=settings.band or source.band)
    from ..reduction.paper import starting_points

    if settings.points or (settings.band and not source.points):
        return settings
    return replace(settings, points=source.points or (starting_points(source.band) if source.band else None))


def describe(state: Assessment | Moment | Outer) -> str:
    if isinstance(state, Assessment):
        return f"basis {state.size:4d}   bound {state.bound:.1e}   worst near {state.f_hz:.4g} Hz"
    change = "" if state.change is None else f"   H2 change {state.change:.1e}"
    if isinstance(state, Moment):
        return f"block {state.number:3d} at σ = {state.point:.5g} rad/s{change}"
    taken = ", ".join(f"{state.choices.count(i)} at {point:.5g}" for i, point in enumerate(state.points))
    return f"Outer iteration {state.number}: blocks {taken} rad/s   rank {state.rank}{change}"


def run_job(spec: ModelSpec, name: str, settings: Settings, to: Destination, listener: Listener) -> tuple[Result, Path]:
    """Read, reduce and save. Raises Stopped after a signal, once the checkpoint is safe.

    Collective.
    """
    comm, started = MPI.COMM_WORLD, time.perf_counter()
    named = to.folder or (on_root(comm, lambda: _newest(f"{name}-rom")) if to.resume else None)
    with own_folder(comm, named, f"{name}-rom", replacing=to.overwrite or to.resume, marks=OF_A_RESULT) as folder:
        idle = comm.allgather(peak_memory_mb())
        source = load_source(spec, comm)
        inputs = on_root(comm, lambda: hashes(source.files))
        read = time.perf_counter() - started - source.system.check_seconds
        for line in source.description:
            listener.say(line)
        repair_rigid_modes(source.system, settings)
        for note in source.system.notes:
            listener.say(shown(note))
        saved = find_saved(folder, source.system, settings.method) if to.resume else None
        with Reduction(source.system, with_defaults(settings, source), saved.state["point"] if saved else None) as run:
            ranks = "1 rank" if comm.size == 1 else f"{comm.size} ranks"
            listener.say(f"Solving on {ranks} with {run.solver}")
            for note in run.notes:
                listener.say(f"Note: {note}")
            told = len(run.notes)
            if to.resume:
                listener.say(saved.restore(run) if saved else f"{folder} holds no checkpoint or basis: starting afresh")
            _iterate(run, folder, to.checkpoint_every, listener)
            result = run.result()
            # A basis that the user has kept stays kept.
            if keep_basis := to.keep_basis or (to.resume and on_root(comm, (folder / BASIS).is_file)):
                draft_basis(run, folder)
        source.system.destroy()
        if spec.damping_ratios:
            f_hz = modes_in_band(result.record)
            result.record["notes"] += ratio_warning(spec.damping_ratios, f_hz, result.model.laws)
        for note in result.record["notes"][told:]:
            listener.say(shown(note))
        model = asdict(spec)
        if spec.rigid_modes is None:
            del model["rigid_modes"]  # the first release refuses a key that it does not know
        result.record |= {"name": name, "model": model, "directory": str(Path.cwd()), "input_hashes": inputs}
        result.record |= {"description": source.description, "idle_memory_mb": idle}
        result.record["seconds"] |= {"read": read, "total": time.perf_counter() - started}
        on_root(comm, lambda: result.write(folder, with_basis=keep_basis))
    return result, folder


def _newest(stem: str) -> Path | None:
    """The last of the default folders."""
    numbers = [path.name[len(stem) + 1 :] for path in Path().iterdir() if path.name.startswith(f"{stem}-")]
    last = max(map(int, filter(str.isdecimal, numbers)), default=None)
    return Path(f"{stem}-{last}") if last else (Path(stem) if Path(stem).is_dir() else None)


def _iterate(run: Reduction, folder: Path, interval: float, listener: Listener) -> None:
    last = time.monotonic()
    for state in run:
        (listener.say if isinstance(state, Outer) else listener.progress)(describe(state))
        due = 2 if StopRequest.received else int(time.monotonic() - last >= interval)
        if due := run.comm.allreduce(due, op=MPI.MAX):
            try:
                save_checkpoint(run, folder)
            except AirgaError as error:
                if due == 2:
                    raise
                listener.say(f"Note: going on without a new checkpoint. {error}.")  # the result is far smaller
            last = time.monotonic()
        if due == 2:
            raise Stopped(f"stopped by a signal. The checkpoint is in {folder}: run again with --resume")
