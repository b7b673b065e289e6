"""The deck of a job whose matrices were exported. Nothing here is collective.

It is not assembled, so it may hold any element or keyword. What is read are its nodes, sets, supports and equations.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..formats.stream import InputFile
from ..nodes.job_facts import KEY_BASE, JobFacts, Weights
from .abaqus import NONE, DeckReader, Scope
from .deck import Card, keyword_lines, read_deck
from .deck_physics import deck_supports
from .deck_tables import element_table
from .keywords import CONSTRAINTS, DISTRIBUTED_DAMPING, HARMLESS, MOVES_NODES, PLAIN_SOLID
from .model import Cells, Mesh, Nodes

_SHELL_OR_BEAM = re.compile(r"(S|M3D|T[23]D)[0-9]R?|B[23][12]R?")  # CalculiX expands these into solids
_PLANE = re.compile(r"(CPS|CPE|CAX)[0-9]R?")
_SOLID_SIZE = re.compile(r"[A-Z]*C3D([0-9]{1,2})[A-Z]*")


@dataclass
class JobDeck:
    path: Path
    cards: list[Card] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    nodes: Nodes | None = None  # None unless the *NODE cards tell the export's numbers and the positions
    facts: JobFacts = field(default_factory=JobFacts)
    solid: Mesh | None = None  # the whole structure, if it is solid elements that only `facts.fixed` holds

    @property
    def is_whole_job(self) -> bool:
        """Whether it is more than a mesh that some job includes."""
        return any(card.keyword in ("STEP", "BOUNDARY", "EQUATION") for card in self.cards)


def read_job_deck(file: InputFile) -> JobDeck:
    """As much as can be read. A fault is kept for the port that needs what it hides."""
    job = JobDeck(file.path, facts=JobFacts(deck=str(file.path)))
    data = b""
    try:
        data = file.text()
        deck = read_deck(file.path, data)
        job.cards, job.files = deck.cards, deck.files
        instances = [card for card in deck.cards if card.keyword == "INSTANCE"]
        if len(instances) > 1:
            raise instances[1].fail("the export's numbers for the nodes of several instances are not known")
        reader = _JobReader(deck.cards)
        reader.read(deck.cards)
        if not any(card.keyword in MOVES_NODES and card.lines for card in deck.cards):
            job.nodes = reader.listed_nodes(file.path)
        job.facts = reader.facts(file.path)
        job.solid = reader.plain_solid(job.nodes)
    except InputError as error:
        job.facts.fault = str(error)
        job.cards = job.cards or keyword_lines(file.path, data)
    return job


class _JobReader(DeckReader):
    def __init__(self, cards: list[Card]) -> None:
        super().__init__(cards)
        self.later: list[tuple[Card, Scope]] = []  # cards that may name sets which follow them
        self.fault: InputError | None = None  # in an element or a set; the nodes are of use without those

    def read_card(self, card: Card, scope: Scope) -> None:
        if card.keyword == "NODE":
            super().read_card(card, scope)
        elif card.keyword in ("ELEMENT", "NSET", "ELSET"):
            try:
                super().read_card(card, scope)
            except InputError as error:
                self.fault = self.fault or error
        elif card.keyword == "SURFACE":
            with suppress(InputError):  # the faces of other elements are not known, so they make no group
                super().read_card(card, scope)
        elif card.keyword in ("EQUATION", "TRANSFORM"):
            self.later.append((card, scope))

    def read_elements(self, card: Card, scope: Scope) -> None:
        if not card.lines:
            return
        name = card.option("TYPE").upper()
        solid = _SOLID_SIZE.fullmatch(name)
        table = element_table(card, int(solid[1]) if solid else len(card.words(0)) - 1) + scope.offset
        self.elements.append(Cells(self.solid_kind(name) or name, table[:, 1:], table[:, 0]))
        self.elsets.add(scope, card.options.get("ELSET"), table[:, 0])

    def listed_nodes(self, path: Path) -> Nodes | None:
        if not self.nodes:
            return None
        numbers, xyz = (np.concatenate(parts) for parts in zip(*self.nodes))
        unique, first, index = np.unique(numbers, return_index=True, return_inverse=True)
        for number in numbers[(xyz != xyz[first][index]).any(axis=1)][:1]:
            raise InputError(f"{path}: node {number} is defined twice, at different positions.")
        nodes = Nodes(unique, xyz[first])
        if self.elements and not self.fault:
            nodes.used = np.intersect1d(unique, np.concatenate([block.nodes.ravel() for block in self.elements]))
        if not self.fault:
            nodes.groups = {name: np.intersect1d(members, unique) for name, members in self.groups().items()}
        return nodes if len(unique) else None

    def facts(self, path: Path) -> JobFacts:
        if self.fault:
            raise self.fault
        held = [NONE]  # in any direction, rotations too

        def nodes_of(card: Card, word: str, line: int) -> np.ndarray:
            held.append(self.find(self.nsets, self.root, card, word, line))
            return held[-1]

        supports, _ = deck_supports(self.cards, nodes_of)
        fixed = np.unique(np.concatenate([NONE, *(KEY_BASE * on + axis + 1 for on, axes in supports for axis in axes)]))
        equations: dict[int, Weights] = {}
        turned = NONE
        for card, scope in self.later:
            if card.keyword == "EQUATION":
                equations |= self.equations(card, scope)
            else:
                turned = np.union1d(turned, self.find(self.nsets, scope, card, card.option("NSET")))

        # Under *TRANSFORM the deck's directions are not the export's. Only a node that is held in all three is known.
        numbers, counts = np.unique(fixed // KEY_BASE, return_counts=True)
        fixed = fixed[~np.isin(fixed // KEY_BASE, np.setdiff1d(turned, numbers[counts == 3]))]
        local = set(turned.tolist())
        equations = {
            key: terms for key, terms in equations.items() if local.isdisjoint(k // KEY_BASE for k in (key, *terms))
        }

        facts = JobFacts(deck=str(path), fixed=fixed, equations=equations)
        if any(card.keyword == "STEP" for card in self.cards):  # a mesh alone may lack some of the job's nodes
            self.add_calculix_facts(facts, np.concatenate(held))
        return facts

    def plain_solid(self, nodes: Nodes | None) -> Mesh | None:
        steps = [card for card in self.cards if card.keyword == "STEP"]
        if len(steps) != 1 or steps[0].options or nodes is None or nodes.used is None:  # another step may prestress it
            return None
        if not {card.keyword for card in self.cards} <= PLAIN_SOLID | HARMLESS | DISTRIBUTED_DAMPING:
            return None
        for block in self.elements:
            solid = block.kind.startswith(("tet", "hex")) or _SOLID_SIZE.fullmatch(block.kind)
            if not (solid and np.isin(block.nodes, nodes.used).all()):
                return None
        cells = [Cells(block.kind, np.searchsorted(nodes.used, block.nodes), block.numbers) for block in self.elements]
        return Mesh(nodes.used, nodes.xyz[np.searchsorted(nodes.numbers, nodes.used)], cells)

    def add_calculix_facts(self, facts: JobFacts, held: np.ndarray) -> None:
        bodies = [card for card in self.cards if card.keyword == "RIGIDBODY"]
        named = [card.options["ROTNODE"] for card in bodies if card.options.get("ROTNODE", "").isdecimal()]
        facts.rotation_nodes = np.array([int(word) for word in named if len(word) <= 12], np.int64)
        # For a body without a reference node, CalculiX adds one, whose rows are translations.
        if self.nodes and all("REFNODE" in card.options for card in bodies):
            facts.last_node = max(int(numbers.max(initial=0)) for numbers, _ in self.nodes)
        facts.plane_nodes = self.nodes_of_types(_PLANE)
        facts.held_shell_nodes = self.nodes_of_types(_SHELL_OR_BEAM)
        if not any(card.keyword in CONSTRAINTS for card in self.cards):
            facts.held_shell_nodes = np.intersect1d(facts.held_shell_nodes, held)

    def nodes_of_types(self, types: re.Pattern[str]) -> np.ndarray:
        return np.unique(np.concatenate([NONE, *(b.nodes.ravel() for b in self.elements if types.fullmatch(b.kind))]))

    def equations(self, card: Card, scope: Scope) -> dict[int, Weights]:
        """Each equation Σ a·u = 0, solved for its first term. That is the one which the solver eliminates."""
        card.allow()
        found: dict[int, Weights] = {}
        line = 0
        while line < len(card.lines):
            start, count = line, card.integer(card.lines[line].rstrip(", \t"), line)
            terms: list[tuple[np.ndarray, float]] = []
            line += 1
            while len(terms) < count and line < len(card.lines):
                terms += self.terms(card, scope, line)
                line += 1
            if len(terms) != count or not terms or not terms[0][1]:
                raise card.fail(f"this equation needs {count} terms, the first with a factor other than 0", start)
            (dependent, factor), *others = terms
            if all(len(keys) == 1 for keys, _ in others):  # pairs of sets go by an order that is not kept here
                weights: Weights = {}
                for keys, other in others:
                    weights[int(keys[0])] = weights.get(int(keys[0]), 0.0) - other / factor
                found |= dict.fromkeys(dependent.tolist(), weights)
        return found

    def terms(self, card: Card, scope: Scope, line: int) -> list[tuple[np.ndarray, float]]:
        """The keys and the factor of each term in a line of an equation."""
        words = card.words(line)
        if len(words) % 3:
            raise card.fail("each term of an equation is a node, a direction and a factor with a decimal point", line)
        terms = []
        for target, direction, factor in zip(words[::3], words[1::3], words[2::3]):
            nodes = self.find(self.nsets, scope, card, target, line)
            if card.integer(direction, line) >= KEY_BASE:
                raise card.fail(f"{direction} is not a direction", line)
            terms.append((np.unique(KEY_BASE * nodes + int(direction)), card.number(factor, line)))
        return terms
