"""Runs CalculiX on a deck's text, and reads the matrices that it exports. Nothing here is collective."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...errors import AirgaError, InputError, Stopped
from ...parallel.launch import StopRequest
from .entries import digits_of, preloading, stored_matrices
from .writer import Written

SETTING = "AIRGA_CCX"
HOW_TO_GET = f"Install it, as with `conda install -c conda-forge calculix`, or name its ccx in the variable {SETTING}"
JOB = "job"
POLL_SECONDS = 0.005
MOST_AT_ONCE = 4  # exports, each of which takes memory
LONGEST_MESSAGE = 400
KINDS_PASSED_ON = 5
# After these warnings CalculiX would go on without a card, or a part of one.
LEFT_OUT = re.compile(r"cannot be interpreted|not recognized")
# These are about how it solves, and about the materials that it makes of its own for springs and masses.
HARMLESS = re.compile(
    r"unknown solver|nonlinear (geometric )?analysis is requested|initial time|minimum increment"
    r"|assigned to material (?!\w*_[0-9]+\b)"
)


class Crashed(AirgaError):
    """CalculiX has ended without a result, and without saying why."""


class Exported(NamedTuple):
    K: sp.csr_array
    M: sp.csr_array
    keys: np.ndarray  # the node and the direction that CalculiX calls each row by, as two columns
    warnings: list[str]
    digits: int  # the significant ones


class Machine(NamedTuple):
    """What CalculiX may use, and whom it keeps informed."""

    at_once: int = 1  # exports
    cores: frozenset[int] = frozenset()  # by default, this process's own
    progress: Callable[[str], None] = lambda _: None


def find_program() -> str | None:
    if named := os.environ.get(SETTING):
        if not (program := shutil.which(os.path.expanduser(named))):
            raise InputError(f"{SETTING} is {named}, but that is not a program that can be run.")
        return os.path.abspath(program)
    program = shutil.which("ccx")
    return program and os.path.abspath(program)


def export(written: Written, deck: Path) -> Exported:
    """`written` ends in a step that stores the matrices."""
    return exports([written], deck, Machine())[0]


def exports(jobs: Sequence[Written], deck: Path, machine: Machine) -> list[Exported]:
    """Of several such decks, side by side as far as the machine allows. The first failure in their order is raised."""
    found, at_once = list[Exported](), min(machine.at_once, MOST_AT_ONCE)
    with ExitStack() as owned:
        folder, started = owned.enter_context(scratch_job()).parent, time.monotonic()
        running: list[tuple[Path, subprocess.Popen[bytes]]] = []
        for place, written in enumerate(jobs):
            while len(running) < min(place + at_once, len(jobs)):
                (job := folder / str(len(running)) / JOB).parent.mkdir()
                running.append((job, owned.enter_context(_running(job, jobs[len(running)], deck, machine.cores))))
            job, process = running[place]
            which = f"export {place + 1} of {len(jobs)}" if len(jobs) > 1 else "an export"
            for seconds in _waiting(process, started):
                stage = "storing" if job.with_suffix(".sti").exists() else "assembling"
                machine.progress(f"CalculiX is {stage} {which}, after {seconds} s")
            found.append(_exported(job, written, deck, _outcome(job, process.wait(), written, deck, ".dof")[1]))
            shutil.rmtree(job.parent)
    return found


def _exported(job: Path, written: Written, deck: Path, warnings: list[str]) -> Exported:
    labels = job.with_suffix(".dof").read_text().replace(".", " ")
    keys = np.array(labels.split(), np.int64).reshape(-1, 2)
    if not len(keys):
        raise InputError(f"{deck}: every node is fixed, so nothing can move.")
    K, M = stored_matrices([job.with_suffix(suffix) for suffix in (".sti", ".mas")], len(keys), deck)
    keys[:, 0] = written.model_nodes(keys[:, 0])
    return Exported(K, M, keys, warnings, digits_of(job.with_suffix(".sti")))


@contextmanager
def scratch_job() -> Iterator[Path]:
    """A job's name, in a folder that is removed afterwards."""
    try:
        with _ending_cleanly(), tempfile.TemporaryDirectory(prefix="airga-") as scratch:
            yield Path(scratch) / JOB
    except OSError as error:
        raise AirgaError(f"CalculiX cannot be run in a scratch folder: {error}. TMPDIR chooses another") from None


def run(
    job: Path, written: Written, deck: Path, result: str, progress: Callable[[str], None] = lambda _: None
) -> tuple[str, list[str]]:
    """All that CalculiX says, and its warnings. It must leave a file with the suffix `result`."""
    with _running(job, written, deck) as process:
        for seconds in _waiting(process, time.monotonic()):
            progress(f"CalculiX is finding stresses or motions, after {seconds} s")
    return _outcome(job, process.wait(), written, deck, result)


@contextmanager
def _running(
    job: Path, written: Written, deck: Path, cores: frozenset[int] = frozenset()
) -> Iterator[subprocess.Popen[bytes]]:
    if not (program := find_program()):
        raise InputError(f"{deck} needs CalculiX, and it is not there. {HOW_TO_GET}.")
    job.with_suffix(".inp").write_text("".join(f"{text}\n" for text in written.lines), errors="replace")
    for name, text in written.files.items():
        job.with_name(name).write_text(text, errors="replace")
    folder = job.parent
    with open(folder / "said", "w") as said:
        process = subprocess.Popen(
            [program, "-i", JOB], cwd=folder, env=preloading(folder), stdin=subprocess.DEVNULL, stdout=said, stderr=said
        )
    try:
        if cores:  # mpirun may have bound this rank to a single one
            with suppress(OSError):
                os.sched_setaffinity(process.pid, cores)
        yield process
    finally:
        process.kill()
        process.wait()


def _waiting(process: subprocess.Popen[bytes], started: float) -> Iterator[int]:
    """Until the process has ended, the whole seconds since `started`, as they pass."""
    told = 0
    while process.poll() is None:
        if StopRequest.received:
            raise Stopped("stopped by a signal while CalculiX ran. Nothing is saved yet")
        if (seconds := int(time.monotonic() - started)) > told:
            yield (told := seconds)
        time.sleep(POLL_SECONDS)


def _outcome(job: Path, status: int, written: Written, deck: Path, result: str) -> tuple[str, list[str]]:
    said = job.with_name("said").read_text(errors="replace")
    messages = _messages(said, written)
    errors = [text for text in messages if text.startswith("*ERROR") or LEFT_OUT.search(text)]
    if errors:
        raise InputError(f"{deck}: CalculiX says: {errors[0]}")
    if status or not job.with_suffix(result).is_file():
        ending = f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"
        lacking = "matrices" if result == ".dof" else "results"
        raise Crashed(f"{deck}: CalculiX {ending}, and wrote no {lacking}: {' '.join(said.split()[-30:])}")
    return said, _warnings(messages)


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """Turn SIGTERM and SIGHUP into an exception for a while, so that CalculiX is ended and its folder removed."""

    def stop(number: int, _: object) -> None:
        raise AirgaError(f"ended by {signal.Signals(number).name} while CalculiX ran")

    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, stop) for number in (signal.SIGTERM, signal.SIGHUP) if in_main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _messages(said: str, written: Written) -> list[str]:
    """CalculiX's errors and warnings, each on one line, and with the deck's line where it quotes one."""
    messages: list[str] = []
    for text in re.split(r"(?=\*(?:ERROR|WARNING|INFO))", said)[1:]:
        words = written.in_model_numbers(" ".join(text.partition("\n\n")[0].split())[:LONGEST_MESSAGE])
        if quoted := re.search(r"(?s)Card image:\s*(\S+)", text):
            words = f"{words.partition('Card image')[0].strip()} At {written.sources.get(quoted[1], quoted[1][:80])}"
            if messages and messages[-1].split()[:1] == words.split()[:1] and " At " not in messages[-1]:
                messages[-1] += words[words.index(" At ") :]  # it quotes the card in a message of its own
                continue
        messages.append(words)
    return messages


def _warnings(messages: list[str]) -> list[str]:
    """The first of each kind, with how often it came."""
    kinds: dict[str, list[str]] = {}
    for text in messages:
        if text.startswith("*WARNING") and not HARMLESS.search(text):
            kinds.setdefault(re.split(r"\bnode\b|\belement\b|[0-9]", text)[0], []).append(text)
    warnings = []
    for first, *more in list(kinds.values())[:KINDS_PASSED_ON]:
        if "no tied MPC" in first:
            count = len({found for text in (first, *more) for found in re.findall(r"node ([0-9]+)", text)})
            warnings.append(f"a *TIE leaves {count or 1 + len(more):,} of its nodes loose. CalculiX says: {first}")
        else:
            warnings.append(f"CalculiX says{f' {1 + len(more):,} times, first' if more else ''}: {first}")
    return warnings
