"""`airga reduce` and `airga_mpi.reduce`."""

import os
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..basis.rigid_modes import repair_rigid_modes
from ..errors import AirgaError, InputError, Stopped, naming_arguments
from ..files import BASIS
from ..full_model.system import System
from ..loading.request import Described
from ..loading.spec import Reader
from ..notes import Note
from ..options import Settings
from ..parallel.cores import on_lent_cores
from ..parallel.launch import StopRequest
from ..parallel.ranks import on_root
from ..result import Result
from .checkpoint import draft_basis, find_saved, save_checkpoint
from .destination import Destination
from .listener import Listener, Silent
from .one_run import Reduction
from .read import read_system, with_defaults


@naming_arguments
def reduce(
    system: System,
    band: Sequence[float] | None = None,
    tol: float | None = None,
    *,
    save_to: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    keep_basis: bool = False,
    checkpoint_every: float = Destination.checkpoint_every,
    **options: Any,
) -> Result:
    """Reduce a system so that its error over a band is provably within a tolerance.

    Collective. Every rank gets the same result, with `met=False` if the tolerance is missed, or the same InputError.
    An option that is None is taken from the system's case file, or else has the default of its flag.

    Args:
        system: from `System` or from `read`.
        band: the lowest and the highest frequency, in Hz, at which the model must be right.
        tol: the relative error allowed in the band; by default 1e-4.
        save_to: a folder for checkpoints and for the result. Without one, nothing is written.
        overwrite, resume: replace what that folder holds, or go on from it.
        keep_basis: save the full-size basis there too.
        checkpoint_every: the seconds between two checkpoints.
    """
    given = Settings.given({"band": band, "tol": tol, **options})
    settings = Settings(**(system.origin.options if system.origin else {}) | given)
    if save_to is None:
        if resume or keep_basis:
            raise InputError("--resume and --keep-basis need a folder: give --save-to")
        with Reduction(system, with_defaults(settings, system.origin)) as run:
            for _ in run:
                pass
            result = run.result()
    else:
        to = Destination(Path(save_to), overwrite, resume, keep_basis, checkpoint_every)
        with to.claim(system.comm, "model") as folder:
            result = _reduce_into(folder, system, settings, to, Silent())
    return replace(result, stresses=system.comm.bcast(result.stresses))


Settings.as_keywords(reduce)


def read_and_reduce(model: Described, settings: Settings, to: Destination, listener: Listener) -> tuple[Result, Path]:
    """The result and its folder, which is claimed before the model is read.

    Collective.
    """
    with to.claim(MPI.COMM_WORLD, model.name) as folder:
        reader = Reader(listener.say, folder if to.resume else None, progress=listener.progress)
        with read_system(model, MPI.COMM_WORLD, reader) as system:
            return _reduce_into(folder, system, settings, to, listener), folder


def _reduce_into(folder: Path, system: System, settings: Settings, to: Destination, listener: Listener) -> Result:
    """Raises Stopped after a signal, once the checkpoint is safe."""
    comm, started = system.comm, time.perf_counter()
    for line in system.origin.description if system.origin else []:
        listener.say(line)
    repair_rigid_modes(system, settings)
    for note in system.notes:
        listener.say(note.shown)
    saved = find_saved(folder, system, settings.method) if to.resume else None
    point = saved.checkpoint.driver.point if saved else None
    with Reduction(system, with_defaults(settings, system.origin), point, started, listener.progress) as run:
        ranks = "1 rank" if comm.size == 1 else f"{comm.size} ranks"
        listener.say(f"Solving on {ranks} with {run.solver}" + (f", since {run.reason}" if run.reason else ""))
        for note in run.notes:
            listener.say(note.shown)
        if to.resume:
            listener.say(saved.restore(run) if saved else f"{folder} holds no checkpoint or basis: starting afresh")
        _iterate(run, folder, to.checkpoint_every, listener)
        result = run.result()
        # A basis that the user has kept stays kept.
        keep_basis = to.keep_basis or (to.resume and on_root(comm, (folder / BASIS).is_file))
        if keep_basis:
            draft_basis(run, folder)
    for text in result.record["notes"][len(run.notes) :]:
        listener.say(Note(text).shown)
    on_lent_cores(comm, lambda: result.write(folder, with_basis=keep_basis))
    return result


def _iterate(run: Reduction, folder: Path, interval: float, listener: Listener) -> None:
    last_saved = time.monotonic()
    for progress in run:
        if progress.ends_outer_iteration:
            listener.say(progress.text)
        else:
            listener.progress(progress.text)
        if run.comm.allreduce(StopRequest.received, op=MPI.LOR):
            save_checkpoint(run, folder)
            raise Stopped(f"stopped by a signal. The checkpoint is in {folder}: run again with --resume")
        if run.comm.bcast(time.monotonic() - last_saved >= interval):
            try:
                save_checkpoint(run, folder)
            except AirgaError as error:  # the result is far smaller, and may still fit
                listener.say(Note(f"going on without a new checkpoint. {error}.").shown)
            last_saved = time.monotonic()
