"""Makes `mpirun -n 3 pytest --with-mpi` print one summary, and end even if a rank is stuck in a collective."""

import faulthandler
import os
import sys
import time

import pytest
from mpi4py import MPI

COMM = MPI.COMM_WORLD.Dup()  # the tests' own messages cannot meet ours
TIME_LIMIT = 300
GRACE = float(os.environ.get("AIRGA_TEST_GRACE", 30))  # how long a rank that failed waits for the others
STDERR = pytest.StashKey()


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    config.stash[STDERR] = os.fdopen(os.dup(sys.__stderr__.fileno()), "w")
    if COMM.rank:
        config.pluginmanager.get_plugin("terminalreporter")._tw._file = open(os.devnull, "w")  # noqa: SIM115


def pytest_collection_modifyitems(config, items):
    if COMM.size > 1:
        # The others would run once per rank, and those that start mpirun cannot be nested.
        config.hook.pytest_deselected(items=[item for item in items if not item.get_closest_marker("mpi")])
        items[:] = [item for item in items if item.get_closest_marker("mpi")]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    marker = item.get_closest_marker("time_limit")
    faulthandler.dump_traceback_later(
        marker.args[0] if marker else TIME_LIMIT, exit=True, file=item.config.stash[STDERR]
    )
    try:
        return (yield)
    finally:
        faulthandler.cancel_dump_traceback_later()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if COMM.size == 1:
        return report
    arrival, deadline = COMM.Ibarrier(), time.monotonic() + GRACE
    while not arrival.Test():
        time.sleep(0.0005)
        if report.failed and time.monotonic() > deadline:
            text = f"\n{item.nodeid} failed on rank {COMM.rank}, and the others are stuck:\n{report.longreprtext}"
            print(text, file=item.config.stash[STDERR], flush=True)
            COMM.Abort(1)
    failures = COMM.allgather(f"On rank {COMM.rank}:\n{report.longreprtext}" if report.failed else None)
    if any(failures):
        report.outcome, report.longrepr = "failed", next(filter(None, failures))
    return report
