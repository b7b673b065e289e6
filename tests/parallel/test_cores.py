"""Rank 0's work on the other ranks' cores, and on memory that it has freed."""

import subprocess
import sys
import threading

import numpy as np
import pytest

from airga_mpi import InputError
from airga_mpi.bounds.error_bound import ErrorBound
from airga_mpi.parallel import cores
from airga_mpi.parallel.cores import on_lent_cores, share_of_machine
from airga_mpi.reduced_model import form
from airga_mpi.threads import each, on_cores
from tests.laws import machine

ANY_CORES = frozenset(range(1024))


@pytest.mark.mpi
def test_pieces_run_side_by_side_and_every_rank_gets_the_value(comm, monkeypatch):
    monkeypatch.setattr(cores, "free_per_rank", lambda comm: 2**33)
    meeting = threading.Barrier(min(2, share_of_machine(comm)[0]), timeout=20)

    def piece(k):
        meeting.wait()
        return sum(each(lambda j: j * k, range(4))), comm_rank

    comm_rank = comm.rank
    assert on_lent_cores(comm, lambda: each(piece, range(6))) == [(6 * k, 0) for k in range(6)]


@pytest.mark.mpi
def test_a_rank_that_is_short_of_memory_starts_no_thread(comm, monkeypatch):
    monkeypatch.setattr(cores, "free_per_rank", lambda comm: 5e8)
    own = comm.bcast(threading.current_thread().name)
    assert on_lent_cores(comm, lambda: each(lambda _: threading.current_thread().name, range(4))) == [own] * 4


@pytest.mark.mpi
def test_the_first_failure_reaches_every_rank(comm):
    def piece(k):
        if k > 1:
            raise InputError(f"piece {k}")

    with pytest.raises(InputError, match="piece 2"):
        on_lent_cores(comm, lambda: each(piece, range(50)))


def test_a_piece_treats_numerical_errors_as_its_caller_does():
    with on_cores(2, ANY_CORES), np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        each(np.reciprocal, np.zeros((2, 1)))


@pytest.mark.parametrize("kind", ["modal", "modal with parts", "fractional"])
def test_the_bound_does_not_depend_on_the_threads(monkeypatch, kind):
    result = machine.reduced(kind)
    monkeypatch.setattr(form, "ENTRIES", 2**12)
    alone = ErrorBound(result.certificate).relative(machine.F_HZ, result.model.form)
    with on_cores(3, ANY_CORES):
        assert np.array_equal(ErrorBound(result.certificate).relative(machine.F_HZ, result.model.form), alone)


def test_a_large_array_takes_the_place_of_a_freed_one():
    program = """if True:
        import resource, numpy
        from mpi4py import MPI
        from airga_mpi.parallel import memory

        def faults():
            before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
            numpy.ones(5_000_000)
            return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

        usual = min(faults() for _ in range(3))
        memory.free_on_node = lambda: 2**33
        memory.reuse_freed_memory(MPI.COMM_SELF)
        print(usual, min(faults() for _ in range(3)))
    """
    usual, reusing = map(int, subprocess.check_output([sys.executable, "-c", program]).split())
    assert reusing < usual / 4
