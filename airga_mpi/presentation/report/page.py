"""report.html: one file that works offline. The text and tables are written here, and page.js draws the charts."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...record import Record, Verification
from ...reduced.frequencies import CONFIRMED
from ...storage.archive import as_json
from ...verdict import Outcome, Verdict
from ..wording import banner

LONG = 16  # rows; a longer table scrolls
HEADINGS = {
    "basis_size": "Basis",
    "worst_hz": "Worst near (Hz)",
    "iterations": "Solver iterations",
    "number": "Iteration",
    "points": "Points (rad/s)",
    "change": "H2 change",
}


class ModeRow(NamedTuple):
    frequency: str
    damping_ratio: str | None
    remark: str


class ReportData(NamedTuple):
    """What the page shows beside the record."""

    verdict: Verdict
    verification: Verification | None
    charts: dict[str, Any]  # for page.js
    modes: list[ModeRow]
    damping: str
    order: int


def page(record: Record, data: ReportData) -> bytes:
    name = record.get("name", "model")
    style, script = (Path(__file__).with_suffix(suffix).read_text("utf-8") for suffix in (".css", ".js"))
    # With < escaped, no name can end the element that holds the data.
    embedded = json.dumps(as_json(data.charts), separators=(",", ":")).replace("<", "\\u003c")
    body = [
        _banner(name, data),
        _figures(record, data),
        _section("Repairs to the input", _items(record["repairs"])) if record["repairs"] else "",
        _section("Notes", _items(record["notes"])) if record["notes"] else "",
        _responses(data.charts),
        _accuracy(data.verification, data.charts),
        _frequencies(data),
        _convergence(record),
        _stability(record),
        _cost(record),
        _provenance(record),
    ]
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{escape(name)}: reduced model</title><style>{style}</style></head>\n<body><main>"
        + "\n".join(body)
        + f'</main>\n<script type="application/json" id="data">{embedded}</script>\n<script>{script}</script>'
        "</body></html>\n"
    ).encode(errors="replace")


def _text(value: Any) -> str:
    """Any value of the record, escaped."""
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= value < 1e7 else f"{value:.4g}"
    return "–" if value is None else escape(str(value))


def _error(value: float | None) -> str:
    return "–" if value is None else f"{value:.1e}"


def _words(key: str) -> str:
    return HEADINGS.get(key, key.replace("_", " ").capitalize())


def _section(title: str, *parts: str) -> str:
    return f"<section><h2>{title}</h2>{''.join(parts)}</section>"


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _items(lines: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def _table(headings: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    lines = ["<tr>" + "".join(f"<td>{_text(value)}</td>" for value in row) + "</tr>" for row in rows]
    kind = "table long" if len(lines) > LONG else "table"
    return f'<div class="{kind}"><table><thead><tr>{head}</tr></thead><tbody>{"".join(lines)}</tbody></table></div>'


def _columns(*parts: str) -> str:
    return '<div class="columns">' + "".join(parts) + "</div>"


def _banner(name: str, data: ReportData) -> str:
    verdict, check = data.verdict, data.verification
    title, text = banner(verdict, "from {} to {} Hz".format(*map(_text, verdict.band)) if verdict.band else "")
    kind = {Outcome.MET: "good", Outcome.NO_BAND: "open"}.get(verdict.outcome, "bad")
    if check and check["passed"] and check["error"] is not None:
        text += f" Full-size solves at {len(check['points'])} frequencies found at most {check['error']:.1e}."
    return f'<header class="{kind}"><h1>{title}</h1><p><b>{escape(name)}</b>: {escape(text)}</p></header>'


def _figures(record: Record, data: ReportData) -> str:
    ranks = "1 rank" if record["ranks"] == 1 else f"{record['ranks']} ranks"
    error_name, error = "Error bound", record["error_bound"]
    if record["error_estimate"] is not None:
        error_name, error = "Error estimate, not a bound", record["error_estimate"]
    figures = {
        "Unknowns": _text(record["n"]),
        "Reduced order": _text(data.order),
        error_name: _error(error),
        "Inputs × outputs": f"{len(data.charts['inputs']):,} × {len(data.charts['outputs']):,}",
        f"Time on {ranks}": f"{record['seconds']['total']:,.1f} s",
    }
    return "<dl>" + "".join(f"<div><dt>{key}</dt><dd>{value}</dd></div>" for key, value in figures.items()) + "</dl>"


def _responses(data: dict[str, Any]) -> str:
    if not data["modes"]:
        return _section("Responses", _paragraph("rom.npz has been edited and is no longer modal, so none is drawn."))
    text = "Displacement per unit force, in the model's units."
    if data["band"]:
        text += " The band is shaded."
    if "envelope" in data and "bounds" not in data:
        text += " With this many channels, the bound drawn is the largest of all; airga simulate gives each one's own."
    return _section(
        "Responses",
        _paragraph(text),
        "<noscript><p>The charts need JavaScript.</p></noscript>",
        '<div id="chooser" hidden><input id="filter" type="search" placeholder="Filter by port name" '
        'aria-label="Filter by port name"><select id="order" aria-label="Order"><option>In port order</option>'
        '<option>Largest bound first</option></select><span><button id="back">Previous</button> '
        '<button id="next">Next</button></span><span id="count"></span></div><div id="channels"></div>',
    )


def _accuracy(check: Verification | None, data: dict[str, Any]) -> str:
    parts = []
    if "envelope" in data:
        parts.append(
            _paragraph(
                "The line is the largest bound of any channel. It holds at each frequency if K and M are positive "
                "semidefinite; its maximum is sampled. The error is relative to the channel's own response, or to a "
                "thousandth of its two ports' driving-point responses where that is larger."
            )
        )
    if "envelope" in data or data["checks"]:
        parts.append('<div id="envelope"></div>')
    if check:
        parts.append(_paragraph(f"The dots are true errors, from full-size solves by {check['solver']}."))
        headings = ["Frequency (Hz)", "True error", "Bound", "Worst output", "Worst input", "Chosen as"]
        rows = [
            (p["f_hz"], _error(p["error"]), _error(p["bound"]), p["output"], p["input"], p["kind"])
            for p in check["points"]
        ]
        parts.append(_table(headings, rows))
    else:
        parts.append(_paragraph("Not yet compared with full-size solves: airga verify adds them here."))
    return _section("Error over all channels", *parts)


def _frequencies(data: ReportData) -> str:
    rows = data.modes
    text = (
        f"The frequencies up to the top of the band that are shown to lie within {CONFIRMED:.1%} of one of the full "
        f"model's, with {data.damping}. A mode that the ports hardly reach may be missing."
    )
    numbered = [(number, *row) for number, row in enumerate(rows, 1)]
    table = _table(["Number", "Frequency (Hz)", "Damping ratio (%)", ""], numbered)
    return _section(
        "Confirmed frequencies and damping ratios", _paragraph(text), table if rows else _paragraph("There are none.")
    )


def _convergence(record: Record) -> str:
    history, taken = record["history"], [solve["point"] for solve in record["solves"]]
    keys = list(dict.fromkeys(key for entry in history for key in entry if key != "choices"))
    rows = [
        [_error(entry.get(key)) if key in ("bound", "change") else entry.get(key) for key in keys] for entry in history
    ]
    points = [(point, point / (2 * np.pi), taken.count(point)) for point in record["points"]]
    text = f"A basis of {record['basis_size']} vectors gave a model of order {record['order']}."
    if "bound" in keys:
        text += " The bounds below steer the iteration, and come before the final check and compression."
        if record["error_estimate"] is not None:
            text += " They are estimates, taken with a little damping added."
    return _section(
        "Convergence and expansion points",
        _paragraph(text),
        _columns(
            '<div id="history"></div>',
            _table([_words(key) for key in keys], rows),
        ),
        _table(["Expansion point (rad/s)", "Divided by 2π (Hz)", "Blocks"], points),
    )


def _stability(record: Record) -> str:
    entries = record.get("stability")
    if not entries:
        return ""
    rows = [["Verdict", *(entry["verdict"] for entry in entries)]]
    for name in dict.fromkeys(name for entry in entries for name in entry.get("conditions", {})):
        rows.append([f"Condition {name}", *(entry.get("conditions", {}).get(name) for entry in entries)])
    estimates = {name for entry in entries for name in entry.get("estimates", [])}
    for key in dict.fromkeys(key for entry in entries for key in entry):
        if key not in ("verdict", "conditions", "estimates"):
            rows.append([f"{key} (estimate)" if key in estimates else key, *(entry.get(key) for entry in entries)])
    # The last iteration is the saved model's, so it comes first.
    headings = ["Outer iteration", *(str(number) for number in range(len(entries), 0, -1))]
    return _section(
        "Backward stability",
        _paragraph(f"At the last outer iteration: {entries[-1]['verdict']}. The names are those of run.json."),
        _table(headings, ([label, *values[::-1]] for label, *values in rows)).replace("table long", "table", 1),
    )


def _cost(record: Record) -> str:
    seconds = [(_words(key), f"{value:,.2f}") for key, value in record["seconds"].items()]
    seconds += [(f"Within reduce: {key}", f"{value:,.2f}") for key, value in record["phase_seconds"].items()]
    memory = record["peak_memory_mb"]
    counts = [("Peak memory of the fullest rank (MB)", round(max(memory))), ("Of all ranks (MB)", round(sum(memory)))]
    counts += [(_words(key), value) for key, value in record["counts"].items()]
    return _section(
        "Time and memory", _columns(_table(["Time", "s"], seconds), _table(["Memory and work", ""], counts))
    )


def _provenance(record: Record) -> str:
    settings = record["settings"] | {"preconditioner": record["preconditioner"]}
    files, description = record.get("input_hashes", {}), record.get("description", [])
    if not record["repairs"]:
        description = [*description, "No repair was made to the input."]
    return _section(
        "The run",
        _items(description),
        _columns(
            _table(["Setting", ""], ((key, value) for key, value in settings.items() if value is not None)),
            _table(["Software", "Version"], record["versions"].items()),
        ),
        _table(["Input file", "SHA-256 begins"], ((Path(f).name, h[:16]) for f, h in files.items())) if files else "",
    )
