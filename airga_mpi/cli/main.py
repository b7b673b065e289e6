"""`airga COMMAND`: finds the command, starts MPI and PETSc where it needs them, and turns failures into exit codes.

A command is a module here with `add_arguments(parser)` and `run(arguments, console) -> exit code`.
"""

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import pairwise

from .. import __version__
from ..errors import AirgaError, InputError
from .console import Console, open_closed_streams

COMMANDS = {
    "reduce": "Reduce a model to a tolerance over a band, with an error bound.",
    "check": "Read and describe a model, without reducing it.",
    "study": "Run the paper's experiments on a model.",
    "verify": "Compare a result with fresh full-size solves.",
    "simulate": "Compute a result's frequency and time responses.",
    "export": "Write a result for other tools, or a full model as PETSc binary.",
}
USAGE = "usage: airga COMMAND [options]\n\n" + "".join(f"  {name:10}{text}\n" for name, text in COMMANDS.items())
RANK_NAMES = "OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"
BY_MEMORY = {"OMPI_MCA_pml": "ob1"}  # unless the user has chosen otherwise
NO_NETWORK = BY_MEMORY | {"OMPI_MCA_btl": "^tcp,ofi,uct,openib,usnic", "UCX_MEM_EVENTS": "no"}


def main(words: list[str] | None = None) -> int:
    open_closed_streams()
    if words is None:  # the process is ours. Collecting among the imports' objects would take a tenth of a small run
        gc.disable()
    command, *words = (sys.argv[1:] if words is None else words) or ["--help"]
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # else every rank starts a BLAS thread for every core
    on_result = command == "export" and "--to=petsc" not in words and ("--to", "petsc") not in pairwise(words)
    if command in COMMANDS and command != "simulate" and not on_result:
        return _in_parallel(command, words)
    if any(os.environ.get(name, "0") != "0" for name in RANK_NAMES):
        return 0  # one process does it all
    console = Console()
    try:
        if command in COMMANDS:
            return _dispatch(command, words, [], console)
        if command not in ("-h", "--help", "--version"):
            raise InputError(f"unknown command {command}. The commands are {', '.join(COMMANDS)}")
        console.say(f"airga_mpi {__version__}" if command == "--version" else USAGE)
        return 0
    except AirgaError as error:
        console.fail(str(error))
        return error.exit_code


def _dispatch(command: str, words: list[str], petsc: list[str], console: Console) -> int:
    from .arguments import Parser

    module, parser = import_module(f".{command}", __package__), Parser(command, COMMANDS[command])
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
    module.add_arguments(parser)
    if {"-h", "--help"} & set(words):
        console.say(parser.format_help())
        return 0
    for word in petsc:
        if f"-{word.partition('=')[0]}" in parser._option_string_actions:
            raise InputError(f"{word} needs two dashes: options with one are PETSc's")
    with console.breaking_silences():
        return module.run(parser.parse(words), console)


@contextmanager
def _without_network() -> Iterator[None]:
    """Open MPI takes over a second to search for networks, which ranks on one machine do not need."""
    ranks, here = (os.environ.get(f"OMPI_COMM_WORLD_{name}") for name in ("SIZE", "LOCAL_SIZE"))
    one_machine = ranks == here if ranks else os.environ.keys().isdisjoint([*RANK_NAMES, "SLURM_PROCID"])
    suits = one_machine and all(os.environ.get(name, value) == value for name, value in BY_MEMORY.items())
    # They start MPI only: a program that this one starts must not inherit them.
    added = NO_NETWORK.keys() - os.environ.keys() if suits else set()
    os.environ.update({name: NO_NETWORK[name] for name in added})
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def _in_parallel(command: str, words: list[str]) -> int:
    early: list[int] = []
    signal.signal(signal.SIGUSR1, lambda number, _: early.append(number))  # imports can take minutes on a cluster
    try:
        import petsc4py

        with _without_network():
            from mpi4py import MPI
    except ImportError as error:
        Console().fail(f"airga {command} needs petsc4py and mpi4py: {error}")
        return 1

    from ..parallel.launch import StopRequest, check_launcher, guarded
    from ..parallel.memory import reuse_freed_memory
    from .arguments import split_petsc

    comm = MPI.COMM_WORLD
    console = Console(speaks=comm.rank == 0)
    ours, petsc = split_petsc(words)

    def program() -> int:
        check_launcher(comm)
        reuse_freed_memory(comm)
        for option, name in pairwise(petsc):
            if option == "-options_file" and not comm.bcast(os.path.isfile(name)):
                raise InputError(f"{name}: there is no such file of PETSc options")
        try:
            petsc4py.init([f"airga {command}", *petsc])
        except RuntimeError:
            raise InputError(f"PETSc cannot start with the options {' '.join(petsc)}") from None
        from petsc4py import PETSc

        from ..full_model.checks import require_real_petsc

        StopRequest.listen()
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would take `| head` for a crash
        StopRequest.received = bool(early)
        require_real_petsc()
        code = _dispatch(command, ours, petsc, console)
        for word in petsc if hasattr(PETSc.Options, "used") else []:  # it came with petsc4py 3.23
            if word[1:2].isalpha() and word[0] == "-" and not PETSc.Options().used(word[1:]) and "log_" not in word:
                hint = (
                    ""
                    if word.startswith("-airga_")
                    else f" The solver's options start with -airga_, as in -airga_{word[1:]}."
                )
                console.say(f"Note: PETSc's option {word} was not used.{hint}")
        return code

    return guarded(comm, program, console.fail)
