"""A job's export, in the structure's own rows. Nothing here is collective."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...fem.deck.elements import PLANE
from ...fem.job_facts import KEY_BASE
from ...fem.labels import Nodal
from ...threads import each
from .job import Job, job_deck
from .kept import Exports
from .program import MOST_AT_ONCE, Exported
from .structure import Structure
from .writer import PROBE, Written

NEGLIGIBLE = PROBE**0.75  # a probe's entries, and those of what a job leaves out, lie far beneath this
SAME = 1e-4  # two exports' entries differ by less, though a prestress has turned one's constraints a little
WEDGES = 180  # of 2° each
Run = Callable[[Written], Exported]


class Gauges(NamedTuple):
    """Of a job's gauges, with a column for each."""

    K: np.ndarray  # on the structure's rows
    M: np.ndarray
    own_mass: np.ndarray
    probes: np.ndarray  # the motions of the probes


@dataclass
class Export:
    """In the structure's own rows: CalculiX's, less the probes'. The unknowns that it adds follow the base node."""

    K: sp.csr_array
    M: sp.csr_array
    keys: np.ndarray  # of each row, as CalculiX calls it
    labels: np.ndarray  # the node, and the direction in which the row really moves; 0 for an internal unknown
    probes: sp.csc_array  # three columns for each of the job's probed nodes
    warnings: list[str]
    own: np.ndarray  # which of CalculiX's rows these are
    gauges: Gauges


@dataclass
class Assembled:
    job: Job
    export: Export
    keys: np.ndarray  # those that were asked for, rising
    columns: sp.csc_array  # of those keys
    on_base: Export | None  # of the same job, until the base's load is known

    def column(self, port: Nodal) -> np.ndarray:
        return self.columns[:, np.searchsorted(self.keys, port.keys)] @ port.weights


def export_of(structure: Structure, job: Job, run: Run) -> Export:
    deck = job_deck(structure, job)
    return _in_own_rows(structure, job, deck, run(deck))


def exports_of(structure: Structure, jobs: Sequence[Job], exports: Exports) -> Iterator[Export]:
    """Side by side, where there are cores for that."""
    for first in range(0, len(jobs), MOST_AT_ONCE):
        decks = [job_deck(structure, job) for job in jobs[first : first + MOST_AT_ONCE]]
        found = exports.run_all(decks)
        for job, deck in zip(jobs[first:], decks):
            yield _in_own_rows(structure, job, deck, found.pop(0))


def _in_own_rows(structure: Structure, job: Job, deck: Written, exported: Exported) -> Export:
    base = structure.base_node
    node, direction = exported.keys.T
    own, is_probe = (node <= base) | (node > deck.nodes[-1]), (node > base) & (node <= base + len(job.probed))
    # A probe with springs to two points gives their mean.
    probes = sp.csr_array((exported.K[is_probe] / -exported.K.diagonal()[is_probe, None]).T)
    is_gauge = (node > base + len(job.probed)) & (node <= base + len(job.probed) + len(job.gauges)) & (direction == 1)
    node, direction = np.where(node > base, node - deck.nodes[-1] + base, node)[own], direction[own]
    motion = np.where(node <= base, direction, 0)
    motion[np.isin(node, list(structure.turns_with.values()))] += 3
    motion[np.isin(node, structure.model.nodes_of_types(PLANE.fullmatch)) & (direction == 3)] = 0
    # An axisymmetric export is of a wedge, but loads and masses are those of the whole ring.
    sectors = WEDGES if structure.is_axisymmetric else 1
    K, M = each(_without_negligible, (exported.K, exported.M))
    K.data *= sectors
    M.data *= sectors
    K_gauges, M_gauges = (A[is_gauge][:, own].T.toarray() for A in (K, M))
    gauges = Gauges(K_gauges, M_gauges, M.diagonal()[is_gauge], probes[is_gauge].T.toarray())
    keys, labels = KEY_BASE * node + direction, np.column_stack([node, motion])
    K, M = each(lambda A: among(A, own), (K, M))
    return Export(K, M, keys, labels, sp.csc_array(probes[own]), exported.warnings, own, gauges)


def among(A: sp.csr_array, chosen: np.ndarray) -> sp.csr_array:
    """The rows and columns that a mask picks."""
    return A if chosen.all() else A[chosen][:, chosen]


def rows_like(wanted: Export, chosen: np.ndarray, export: Export) -> np.ndarray | None:
    """The mask of the export's rows that have, in turn, the labels and the masses of the `chosen` rows of `wanted`."""
    sought = list(zip((wanted.labels[chosen] @ [KEY_BASE, 1]).tolist(), wanted.M.diagonal()[chosen].tolist()))
    rows, found = np.zeros(len(export.labels), bool), 0
    for row, (label, mass) in enumerate(zip((export.labels @ [KEY_BASE, 1]).tolist(), export.M.diagonal().tolist())):
        if found < len(sought) and label == sought[found][0] and abs(mass - sought[found][1]) <= SAME * mass:
            rows[row], found = True, found + 1
    return rows if found == len(sought) else None


def _without_negligible(A: sp.csr_array) -> sp.csr_array:
    A = A.copy()
    A.data[abs(A.data) < NEGLIGIBLE] = 0
    A.eliminate_zeros()
    return A
