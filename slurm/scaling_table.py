"""Prints the runs in a folder as CSV. Efficiency is unknowns a second and rank, against the run with fewest ranks."""

import json
import sys
from pathlib import Path

runs = [json.loads(path.read_text()) for path in Path(sys.argv[1]).glob("*/run.json")]
runs.sort(key=lambda run: run["ranks"])
rates = [run["n"] / run["ranks"] / run["seconds"]["reduce"] for run in runs]
print("ranks,unknowns,seconds,efficiency,iterations,peak_memory_mb,met")
for run, rate in zip(runs, rates):
    times = f"{run['seconds']['reduce']:.2f},{rate / rates[0]:.2f}"
    memory = max(run["peak_memory_mb"])
    print(f"{run['ranks']},{run['n']},{times},{run['counts']['iterations']},{memory:.0f},{run['met']}")
