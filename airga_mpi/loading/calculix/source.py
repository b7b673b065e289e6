"""A system from a deck that CalculiX has assembled on rank 0."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...fem.deck.model import FEModel
from ...fem.labels import Labels
from ...formats.decks.cards import named_file
from ...full_model.matrices import GivenMatrix
from ...full_model.ports import GivenPorts
from ...full_model.system import RigidMotions, build_system
from ...full_model.terms import GivenTerms
from ...notes import Note
from ...parallel.cores import lending_cores
from ...parallel.ranks import Comm, together
from ...parallel.slabs import even_edges
from ...parallel.spread import as_slab
from .. import damping
from ..lumped import dashpot_parts, parts_on
from ..matrices.coordinates import rigid_vectors_about_centre
from ..ports.places import port_names
from ..recovery import OnRoot
from ..spec import ModelSpec, Reader, Source
from .hourglass import hourglass_rows
from .kept import Exports
from .model import NOUNS, deck_model
from .program import Machine
from .writer import matrix_files


def from_calculix(
    path: Path, deck: FEModel | None, spec: ModelSpec, reason: str, notes: list[Note], comm: Comm, reader: Reader
) -> Source:
    """Collective. Rank 0 has the deck. `reason` says why CalculiX is used, and `notes` come first."""
    model, exports, files = None, None, []
    with lending_cores(comm) as share:
        if deck:
            reader.say(f"Running CalculiX on {path}")
            exports = Exports(path, reader.earlier, Machine(*share, reader.progress))
            model = deck_model(deck, spec, reason, exports, weigh=reader.weighs)
            files = [*deck.files, *(named_file(card, option, path) for card, option in matrix_files(deck))]
    outline, files, searching = comm.bcast(model and (model.outline, files, bool(model.search)))
    if searching:
        reader.progress("searching for hourglass motions")
        if len(held := hourglass_rows(comm, model.search if model else None)):
            text = f"Removed {len(held):,} hourglass motions that no port reaches, by holding a row of each."
            outline.notes.append(Note(text))
            with together(comm):
                if model:
                    model.hold(held)
    dashpots, dashpot_names, dashpot_notes = dashpot_parts(outline.dashpots, len(outline.ports[2]))
    laws = damping.laws_of(spec, outline.terms)
    slabs = [as_slab(comm, model and model.matrices[k], "K") for k in range(len(outline.terms))]
    edges = even_edges(slabs[0].shape[0], comm.size)
    pieces = [np.split(each, edges[1:-1]) for each in (model.labels, model.xyz)] if model else []
    pairs, xyz = comm.scatter(list(zip(*pieces)))
    B, Ct, J = (as_slab(comm, model and model.columns[k], "B") for k in range(len(NOUNS)))
    stress, couplings = (model.stress, model.couplings) if model else (None, None)
    del model
    input_names, output_names, joint_names = map(port_names, outline.ports, NOUNS)
    ports = GivenPorts(B, input_names), GivenPorts(Ct, output_names)
    lumped = parts_on(spec, GivenPorts(J, joint_names + dashpot_names), dashpots) if J.shape[1] else None
    # A prestress only adds to one K, and the factorisation of K + μM checks that one.
    entries = [GivenMatrix(A, outline.digits, semidefinite=True, softest_spring=outline.softest_spring) for A in slabs]
    matrices = GivenTerms(outline.terms, entries).checked(comm, labels=pairs)
    labels = Labels(pairs[:, 0], pairs[:, 1], xyz).of_rows(matrices.kept)
    placed = not comm.allreduce(bool(np.isnan(xyz[pairs[:, 1] > 0]).any()))
    vectors = rigid_vectors_about_centre(labels if placed else replace(labels, xyz=None), comm)
    rigid = RigidMotions(vectors, outline.rigid_modes if spec.rigid_modes is None else spec.rigid_modes)
    notes = notes + dashpot_notes + outline.notes
    system = build_system(matrices, laws, *ports, lumped, rigid=rigid, facts=outline.facts, notes=notes)
    name = path.name.split(".")[0] or "deck"
    keep = exports.keep if exports else None
    source = Source(system, name, outline.description, labels, files, masses=outline.masses, by_calculix=True)
    return replace(
        source, keep=keep, couplings=couplings, recovery=OnRoot(system, (lambda: stress) if stress else None)
    )
