"""The time of a whole command, for the benchmarks."""

import subprocess
import sys
import time
from pathlib import Path


def seconds_of(command: list[str], folder: Path, rounds: int, fine: tuple[int, ...] = (0,)) -> float:
    """The least of the rounds. `fine` are the exit codes that will do."""
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        times.append(time.perf_counter() - start)
        if run.returncode not in fine or "*ERROR" in run.stdout:
            sys.exit(f"{' '.join(command)} has failed:\n{run.stdout[-2000:]}{run.stderr}")
    return min(times)
