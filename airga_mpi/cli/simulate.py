"""`airga simulate`."""

import argparse
from pathlib import Path

from ..errors import NOT_MET
from ..presentation.curves import csv_file, png_file
from ..presentation.wording import with_bound
from ..result import load
from ..simulation.responses import QUANTITIES, Simulation, simulate
from ..sources.recorded import model_files
from ..storage.output import free_stem, stem_of, write_files
from .arguments import Parser, given
from .console import Console
from .values import not_negative, positive

SUFFIXES = (".csv", ".png")
DAMPING = ("alpha", "beta")


def add_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT", help="a result folder")
    one = parser.add_mutually_exclusive_group().add_argument
    one("--frequency", dest="kind", action="store_const", const="frequency", help="the frequency response (default)")
    one("--step", dest="kind", action="store_const", const="step", help="a unit step on each input in turn")
    one("--impulse", dest="kind", action="store_const", const="impulse", help="a unit impulse on each input in turn")
    one("--load", type=Path, metavar="FILE", help="a CSV table of times in seconds, and of forces")
    add("--quantity", choices=QUANTITIES, default=QUANTITIES[0], help="default displacement")
    add("--input", dest="inputs", nargs="+", action="extend", metavar="NAME", help="by default all")
    add("--output", dest="outputs", nargs="+", action="extend", metavar="NAME", help="by default all")
    add("--alpha", type=not_negative, metavar="A", help="another D = αM + βK; the bound is evaluated again")
    add("--beta", type=not_negative, metavar="B")
    one = parser.add_mutually_exclusive_group().add_argument
    one("--band", type=positive, nargs=2, metavar=("FMIN", "FMAX"), help="in Hz; by default the result's")
    one("--at", type=positive, nargs="+", metavar="F", help="just these frequencies, in Hz")
    add("--duration", type=positive, metavar="SECONDS", help="by default the load's, or until the first mode settles")
    add("--dt", type=positive, metavar="SECONDS", help="between rows; it does not affect their accuracy")
    add("--save-to", type=Path, metavar="FILE", help="the table, with the plot beside it; default NAME-KIND.csv")
    add("--overwrite", action="store_true", help="replace those files")


def run(arguments: argparse.Namespace, console: Console) -> int:
    asked, saved = Simulation(**given(arguments, Simulation)), load(arguments.result)
    result = saved.at(**{name: value for name in DAMPING if (value := getattr(arguments, name)) is not None})
    default = f"{arguments.result.resolve().name}-{asked.name}"
    stem = stem_of(arguments.save_to, SUFFIXES) if arguments.save_to else free_stem(default, SUFFIXES)
    verdict = saved.recheck() if result is saved else result.verdict
    curves = simulate(result.model, result.certificate, result.record, asked)
    files = {f"{stem.name}.csv": csv_file(curves), f"{stem.name}.png": png_file(curves)}
    read = model_files(saved.record) + ([arguments.load] if arguments.load else [])
    table, plot = write_files(stem.parent, files, overwrite=arguments.overwrite, keep=read)
    for line in [*curves.notes, f"Saved {len(curves.x):,} rows in {table}, and a plot in {plot}", with_bound(verdict)]:
        console.say(line)
    return NOT_MET if verdict.failed else 0
