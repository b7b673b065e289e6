"""`airga simulate`."""

import argparse
from dataclasses import fields
from pathlib import Path

from ..errors import InputError
from ..presentation.curves import csv_file, png_file
from ..simulation.responses import QUANTITIES, Request, simulate, with_damping
from ..storage.output import free_stem, model_files, stem_of, write_files
from ..workflows.result import load
from ..workflows.standing import standing
from .arguments import Parser
from .console import Console
from .values import not_negative, positive

SUFFIXES = (".csv", ".png")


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
    arguments.kind = kind = "load" if arguments.load else arguments.kind or "frequency"
    for option in ("duration", "dt") if kind == "frequency" else ("band", "at"):
        if getattr(arguments, option):
            needs = "--step, --impulse or --load" if kind == "frequency" else "a frequency response"
            raise InputError(f"--{option} applies only to {needs}")
    if arguments.band and arguments.band[0] >= arguments.band[1]:
        raise InputError("--band needs a lower frequency and then a higher one")
    saved = load(arguments.result)
    result = with_damping(saved, arguments.alpha, arguments.beta)
    request = Request(**{field.name: getattr(arguments, field.name) for field in fields(Request)})
    default = f"{arguments.result.resolve().name}-{kind}"
    stem = stem_of(arguments.save_to, SUFFIXES) if arguments.save_to else free_stem(default, SUFFIXES)
    verdict = standing(saved, result.model)
    curves, lines = simulate(result, request)
    files = {f"{stem.name}.csv": csv_file(curves), f"{stem.name}.png": png_file(curves)}
    read = model_files(saved) + ([arguments.load] if arguments.load else [])
    table, plot = write_files(stem.parent, files, overwrite=arguments.overwrite, keep=read)
    for line in [*lines, f"Saved {len(curves.x):,} rows in {table}, and a plot in {plot}", verdict.text]:
        console.say(line)
    return 3 if verdict.failed else 0
