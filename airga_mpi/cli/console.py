"""What the user sees: live progress on a terminal, and plain lines in a log."""

import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

ERASE_LINE = "\r\033[K"
LOG_INTERVAL = 2  # seconds between progress lines in a log
# A silence is broken once it is longer than so many seconds, and than this share of the time so far.
PATIENCE, OF_THE_RUN = 3.0, 0.1


def open_closed_streams() -> None:
    """A job may start with a stream closed. The next file to be opened would take its place, and get its output."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        name, mode = (("stdin", "r"), ("stdout", "w"), ("stderr", "w"))[descriptor]
        setattr(sys, name, os.fdopen(descriptor, mode))
    os.close(descriptor)


def on_terminal() -> bool:
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb" or "SLURM_JOB_ID" in os.environ:
        return False
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return True
    # Open MPI gives each rank a terminal, wherever mpirun's own output goes.
    with suppress(OSError):
        return os.readlink(f"/proc/{os.getppid()}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    return False


class Console:
    """Speaks on one rank, and is silent on the others."""

    def __init__(self, *, speaks: bool = True) -> None:
        self.speaks, self.live = speaks, speaks and on_terminal()
        self.doing = "working"  # for a silence
        self._turn = threading.RLock()  # so that no word on a silence follows the line that has ended it
        self._logged, self._spoken = -float("inf"), time.monotonic()
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")  # a batch job's locale may lack σ

    def _write(self, text: str) -> None:
        with self._turn:
            self._spoken = time.monotonic()
        if self.speaks:
            try:
                print(ERASE_LINE + text if self.live else text, end="", flush=True)
            except OSError:  # a closed pipe or a full log must not cost the result
                self.speaks = False
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def say(self, text: str) -> None:
        self._write(text + "\n")

    def progress(self, text: str) -> None:
        if self.live:
            self._write(f"  {text}"[: shutil.get_terminal_size().columns - 1])
        elif time.monotonic() - self._logged >= LOG_INTERVAL:
            self._logged = time.monotonic()
            self.say(f"  {text}")

    @contextmanager
    def breaking_silences(self) -> Iterator[None]:
        """For work that reports no progress of its own."""
        started, done = time.monotonic(), threading.Event()

        def watch() -> None:
            while not done.wait(PATIENCE / 3):
                with self._turn:
                    if (now := time.monotonic()) - self._spoken > max(PATIENCE, OF_THE_RUN * (now - started)):
                        self.progress(f"{self.doing}, after {now - started:.0f} s")

        (watcher := threading.Thread(target=watch, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            watcher.join()

    def fail(self, text: str) -> None:
        """Speaks on any rank: the caller has chosen which."""
        self._write("")
        print(f"airga: {text}", file=sys.stderr, flush=True)
