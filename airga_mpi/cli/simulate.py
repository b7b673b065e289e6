"""`airga simulate`."""

import argparse
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import NOT_MET, InputError
from ..exports.vtu import vtu_file
from ..notes import Note
from ..reduced_model.state_space import QUANTITIES
from ..report.campbell import campbell_lines, campbell_page, campbell_plot, campbell_table, campbell_verdict
from ..report.curves import (
    csv_file,
    damage_file,
    peak_lines,
    peaks_file,
    png_file,
    resonance_lines,
    resonances_file,
    rms_file,
    rms_lines,
    spectra_file,
    spectra_lines,
    warning_of,
)
from ..report.map_files import damage_lines, map_fields, map_lines, map_table
from ..report.simulation import FATIGUE, simulation_page
from ..report.uff import uff_file
from ..report.wording import as_if_stable, closing_lines
from ..responses.curves import Curves
from ..responses.loads.pulses import SHAPES
from ..responses.request import USUAL_QUALITY, Simulation, flag
from ..responses.simulate import simulate_all
from ..result import Result, load
from ..storage.output import free_stem, stem_of, write_files
from ..storage.recorded_model import model_files
from .arguments import Parser, add_damping_options, add_set_option, given, values_to_set
from .console import Console
from .values import count, finite, not_negative, positive

SUFFIXES = ".csv", ".png", ".html"
MORE_SUFFIXES = "-rms.csv", "-peaks.csv", "-srs.csv", "-fatigue.csv", "-map.csv", "-map.vtu", "-resonances.csv"
UNIVERSAL = ".uff", ".unv"
MOST_CURVES = 1000  # of a sweep
EVEN_SWEEP = 10  # a sweep whose ends differ by more than this factor goes by equal factors
SPACED = "NAME", "FROM", "TO", "COUNT"

Cases = dict[str, dict[str, float]]  # the values of each curve, under its title


def add_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT", help="a result folder")
    one = parser.add_mutually_exclusive_group().add_argument
    one("--frequency", dest="kind", action="store_const", const="frequency", help="the frequency response (default)")
    one("--step", dest="kind", action="store_const", const="step", help="a unit step on each input in turn")
    one("--impulse", dest="kind", action="store_const", const="impulse", help="a unit impulse on each input in turn")
    one("--load", type=Path, metavar="FILE", help="a CSV table of times in seconds, and of forces")
    one("--psd", type=Path, metavar="FILE", help="random vibration: a CSV table of frequencies in Hz, and of densities")
    one("--campbell", nargs=4, metavar=SPACED, help="the poles against a parameter, and where they turn unstable")
    one("--synchronous", metavar="NAME", help="the frequency response with a parameter equal to ω: unbalance")
    for shape in SHAPES:
        one(
            flag(shape),
            type=float,
            nargs=2,
            metavar=("PEAK", "SECONDS"),
            help="a shock on --input; in g with --gravity",
        )
    add(
        "--srs", type=positive, nargs="?", const=USUAL_QUALITY, metavar="Q", help="shock response spectra; default Q 10"
    )
    add(
        "--fatigue",
        type=positive,
        nargs=3,
        metavar=("K", "STRESS", "CYCLES"),
        help="with --psd: an S-N line's slope and point",
    )
    add("--hours", type=positive, metavar="H", help="for which that load lasts")
    add("--no-map", dest="stress_map", action="store_false", help="leave out the stress map")
    add("--measured", type=Path, metavar="FILE", help="FRFs to draw over the model's: UFF 58, or a CSV table")
    add("--gravity", type=positive, metavar="G", help="g in the model's units, such as 9810, for a file in g or m/s²")
    add("--quantity", choices=QUANTITIES, default=QUANTITIES[0], help="default displacement")
    add("--input", dest="inputs", nargs="+", action="extend", metavar="NAME", help="by default all")
    add("--output", dest="outputs", nargs="+", action="extend", metavar="NAME", help="by default all")
    add_damping_options(parser.add_argument_group("other damping; the bound is evaluated again"))
    add_set_option(parser)
    one = parser.add_mutually_exclusive_group().add_argument
    one("--sweep", nargs=4, metavar=SPACED, help="one curve for each value of a parameter")
    one("--values", nargs="+", metavar=("NAME", "V"), help="likewise, for these values")
    one = parser.add_mutually_exclusive_group().add_argument
    one("--band", type=positive, nargs=2, metavar=("FMIN", "FMAX"), help="in Hz; by default the result's")
    one("--at", type=not_negative, nargs="+", metavar="F", help="just these frequencies, in Hz")
    add("--duration", type=positive, metavar="SECONDS", help="by default past a load's peak, or until a step settles")
    add("--dt", type=positive, metavar="SECONDS", help="between rows; it does not affect their accuracy")
    add("--low-pass", type=positive, metavar="HZ", help="filter a time response: Butterworth, of order 8")
    add(
        "--tol",
        type=positive,
        metavar="T",
        help="the error allowed in a peak, an RMS or outside the band; default 0.01",
    )
    add("--save-to", type=Path, metavar="FILE", help="the table, by default NAME-KIND.csv; NAME.uff adds UFF 58")
    add("--overwrite", action="store_true", help="replace those files, and remove the earlier run's other ones")


class Answer(NamedTuple):
    """What a command has found."""

    files: dict[str, bytes]  # by their suffixes: the table, the plot, and any others
    rows: int
    findings: list[str]
    closing: list[str]
    failed: bool


def run(arguments: argparse.Namespace, console: Console) -> int:
    named_uff = (
        [arguments.save_to.suffix] if arguments.save_to and arguments.save_to.suffix.lower() in UNIVERSAL else []
    )
    if arguments.campbell:
        _refuse_beside_campbell(arguments, uff=bool(named_uff))
    asked = Simulation(**given(arguments, Simulation), uff=bool(named_uff))
    saved, values = load(arguments.result), values_to_set(arguments)
    kind = "campbell" if arguments.campbell else "synchronous" if asked.synchronous else asked.name
    stem = (
        stem_of(arguments.save_to, SUFFIXES + UNIVERSAL)
        if arguments.save_to
        else free_stem(f"{arguments.result.resolve().name}-{kind}", SUFFIXES + MORE_SUFFIXES)
    )
    if arguments.campbell:
        console.doing = "finding the poles at each value"
        answer = _campbell(saved, *_spaced("--campbell", arguments.campbell, values), values, asked.tol)
    else:
        answer = _responses(saved, asked, _cases(arguments, values), named_uff, console)
    read = model_files(saved.record) + [path for path in (asked.load, asked.psd, asked.measured) if path]
    named = {stem.name + suffix: content for suffix, content in answer.files.items()}
    table, plot, *more = write_files(stem.parent, named, overwrite=arguments.overwrite, keep=read)
    for path in (stem.with_name(stem.name + suffix) for suffix in MORE_SUFFIXES if suffix not in answer.files):
        if arguments.overwrite and path.is_file() and not any(each.exists() and path.samefile(each) for each in read):
            path.unlink()  # it is of the earlier load
    saved_lines = [f"Saved {answer.rows:,} rows in {table}, and a plot in {plot}"]
    saved_lines += [f"Also saved: {', '.join(map(str, more))}"] if more else []
    for line in [*answer.findings, *saved_lines, *answer.closing]:
        console.say(line)
    return NOT_MET if answer.failed else 0


def _responses(saved: Result, asked: Simulation, cases: Cases, named_uff: list[str], console: Console) -> Answer:
    def counted() -> Iterator[dict[str, float]]:
        for number, values in enumerate(cases.values(), start=1):
            console.doing = f"bounding the error at value {number} of {len(cases)}"
            yield values

    def at_curve(number: int) -> None:
        console.doing = f"finding response {number} of {len(cases)}"

    results, verdicts = zip(*saved.judged_at_each(counted()))
    curves = simulate_all({title: one.parts for title, one in zip(cases, results)}, asked, at_curve)
    console.doing = "writing the table, the plot and the page"
    warning = warning_of(curves, verdicts)
    closing = closing_lines(
        [*map(as_if_stable, verdicts)] if curves.speed else verdicts, curves.reason, curves.tol, warning
    )
    failed = bool(curves.reason) or any(verdict.failed for verdict in verdicts)
    files = {".csv": csv_file(curves), ".png": png_file(curves, warning)} | _more_files(curves)
    files |= {suffix: uff_file(curves, saved.model, saved.record, asked.gravity) for suffix in named_uff}
    in_g = None if asked.name == "frequency" else asked.gravity
    files[".html"] = simulation_page(curves, results[0].record, closing, gravity=in_g, met=not failed, warning=warning)
    return Answer(files, len(curves.x), [*curves.notes, *_findings(curves, asked)], closing, failed)


def _campbell(saved: Result, name: str, values: list[float], others: dict[str, float], tol: float | None) -> Answer:
    result = saved.judged_at(others)[0] if others else saved
    found = result.campbell(name, values, tol=tol)
    files = {".csv": campbell_table(found), ".png": (plot := campbell_plot(found))}
    files[".html"] = campbell_page(found, result.record, plot)
    notes = [note for note in found.notes if Note(note).level == "Note"]
    return Answer(files, len(found.poles), [*notes, *campbell_lines(found)], [campbell_verdict(found)], not found.met)


def _refuse_beside_campbell(arguments: argparse.Namespace, *, uff: bool) -> None:
    """Poles belong to no load and to no port."""
    usual, flags = asdict(Simulation()), {"inputs": "--input", "outputs": "--output", "stress_map": "--no-map"}
    for option, value in given(arguments, Simulation).items():
        if option != "tol" and value != usual[option]:
            raise InputError(f"{flags.get(option, flag(option))} does not apply to --campbell")
    if arguments.sweep or arguments.values or uff:
        raise InputError("--campbell goes with no --sweep, --values or universal file")


def _more_files(curves: Curves) -> dict[str, bytes]:
    files = {}
    if curves.rms:
        files["-rms.csv"] = rms_file(curves.rms, curves.quantity)
    if curves.peaks:
        files["-peaks.csv"] = peaks_file(curves.peaks)
    if curves.srs:
        files["-srs.csv"] = spectra_file(curves.srs)
    if curves.damages:
        files["-fatigue.csv"] = damage_file(curves.damages)
    if curves.measured:
        files["-resonances.csv"] = resonances_file(curves.resonances)
    if curves.map:
        files["-map.csv"] = map_table(curves.map)
        files["-map.vtu"] = vtu_file(curves.map.body, map_fields(curves.map))
    return files


def _findings(curves: Curves, asked: Simulation) -> list[str]:
    lines = [*rms_lines(curves.rms, asked.gravity), *peak_lines(curves.peaks, asked.gravity)]
    lines += spectra_lines(curves.srs, asked.gravity) if curves.srs else []
    lines += resonance_lines(curves.resonances) if curves.measured else []
    lines += map_lines(curves.map) if curves.map else []
    return [*lines, *damage_lines(curves.damages), FATIGUE] if asked.fatigue else lines


def _cases(arguments: argparse.Namespace, others: dict[str, float]) -> Cases:
    if arguments.synchronous in others:
        raise InputError(f"{arguments.synchronous} is both set and synchronous")
    if arguments.sweep:
        name, values = _spaced("--sweep", arguments.sweep, others)
    elif arguments.values:
        name, values = _listed(arguments.values, others)
    else:
        return {"": others}
    if name == arguments.synchronous:
        raise InputError(f"{name} is both swept and synchronous")
    return {f"{name}={value:.12g}": others | {name: value} for value in values}


def _swept_name(word: str, others: dict[str, float]) -> str:
    if (name := word.replace("-", "_")) in others:
        raise InputError(f"{name} is both set and swept")
    return name


def _listed(words: list[str], others: dict[str, float]) -> tuple[str, list[float]]:
    try:
        values = list(map(finite, words[1:]))
    except argparse.ArgumentTypeError as error:
        raise InputError(f"--values NAME V...: {error}") from None
    if not 1 <= len(values) <= MOST_CURVES:
        raise InputError(f"--values needs a name, and then from 1 to {MOST_CURVES:,} values")
    return _swept_name(words[0], others), values


def _spaced(option: str, words: list[str], others: dict[str, float]) -> tuple[str, list[float]]:
    """From NAME FROM TO COUNT."""
    try:
        first, last, number = finite(words[1]), finite(words[2]), count(words[3])
    except argparse.ArgumentTypeError as error:
        raise InputError(f"{option} NAME FROM TO COUNT: {error}") from None
    if not 2 <= number <= MOST_CURVES or first == last:
        raise InputError(f"{option} needs two different ends, and a COUNT from 2 to {MOST_CURVES:,}")
    by_factors = option == "--sweep" and 0 < EVEN_SWEEP * min(first, last) < max(first, last)
    values = (np.geomspace if by_factors else np.linspace)(first, last, number)
    return _swept_name(words[0], others), [float(f"{value:.12g}") for value in values]
