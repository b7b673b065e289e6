"""Decks of the size that engineers bring, for the benchmarks. They are of aluminium, in mm, N, t and s.

Each is held at `HELD`, and has the nodes `A`, `B` and `C` to read.
"""

from itertools import permutations, product

import numpy as np

MATERIAL = "*MATERIAL, NAME=ALUMINIUM\n*ELASTIC\n70000., 0.33\n*DENSITY\n2.7e-9\n"
QUAD = np.array([(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]) / 2
TET_EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]


class Part:
    """Elements, given by their nodes' positions as [element, node, axis]."""

    def __init__(self, element_type: str, positions: np.ndarray, first: int = 1) -> None:
        self.xyz, places = np.unique(positions.reshape(-1, 3).round(6), axis=0, return_inverse=True)
        self.numbers = first + np.arange(len(self.xyz))
        cells = self.numbers[places.reshape(positions.shape[:2])]
        self.text = "*NODE\n" + "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in zip(self.numbers, self.xyz))
        self.text += f"*ELEMENT, TYPE={element_type}, ELSET=PARTS\n"
        self.text += "".join(f"{n}, {', '.join(map(str, cell))}\n" for n, cell in enumerate(cells, start=first))

    def nodes(self, name: str, chosen: np.ndarray) -> str:
        return f"*NSET, NSET={name}\n" + "".join(f"{number},\n" for number in self.numbers[chosen])

    def nearest(self, name: str, *position: float) -> str:
        return self.nodes(name, np.linalg.norm(self.xyz - position, axis=1).argmin(keepdims=True))


def panel(along: int = 60, across: int = 40, up: int = 3) -> str:
    """A sheet of 600 × 400 × 2 with three ribs, pinned along its edges."""

    def sheet(corner: tuple[float, ...], sides: np.ndarray, *counts: int) -> np.ndarray:
        cells = np.array(list(product(*map(range, counts))))
        return np.asarray(corner + (cells[:, None] + QUAD) / counts @ sides)

    sides = np.diag([600.0, 400.0, 24.0])
    sheets = [sheet((0, 0, 0), sides[:2], along, across), sheet((0, 200, 0), sides[::2], along, up)]
    part = Part("S8R", np.vstack([*sheets, *(sheet((x, 0, 0), sides[1:], across, up) for x in (200, 400))]))
    x, y, z = part.xyz.T
    return (
        part.text
        + part.nodes("HELD", (z == 0) & ((x % 600 == 0) | (y % 400 == 0)))
        + "".join(part.nearest(*each, 0) for each in (("A", 100, 100), ("B", 300, 300), ("C", 450, 100)))
        + f"{MATERIAL}*SHELL SECTION, ELSET=PARTS, MATERIAL=ALUMINIUM\n2.\n*BOUNDARY\nHELD, 1, 3\n"
    )


def tie(plate_cells: tuple[int, ...] = (30, 20, 3), wall_cells: tuple[int, ...] = (3, 17, 15)) -> str:
    """A wall that is tied to a plate with another mesh, both of quadratic tetrahedra."""
    plate = Part("C3D10", _tetrahedra((0, 0, 0), (240, 160, 15), plate_cells))
    wall = Part("C3D10", _tetrahedra((90, 20, 15), (18, 120, 110), wall_cells), first=10**5)
    x, y, z = plate.xyz.T
    # Of each brick's six tetrahedra, the last two have their third face on top.
    upper = [
        1 + 6 * brick + k for brick in range(plate_cells[2] - 1, np.prod(plate_cells), plate_cells[2]) for k in (4, 5)
    ]
    return (
        plate.text
        + wall.text
        + plate.nodes("HELD", (z == 0) & (abs(x - 120) >= 104) & (abs(y - 80) >= 64))
        + wall.nearest("A", 90, 20, 125)
        + plate.nearest("B", 180, 80, 15)
        + plate.nearest("C", 40, 160, 15)
        + wall.nodes("SOLE", wall.xyz[:, 2] == 15)
        + "*SURFACE, NAME=FOOT, TYPE=NODE\nSOLE\n*SURFACE, NAME=TOP\n"
        + "".join(f"{element}, S3\n" for element in upper)
        + "*TIE, NAME=WELD, POSITION TOLERANCE=0.05\nFOOT, TOP\n"
        + f"{MATERIAL}*SOLID SECTION, ELSET=PARTS, MATERIAL=ALUMINIUM\n*BOUNDARY\nHELD, 1, 3\n"
    )


def bars(count: int) -> str:
    """So many short bars in a row, each of a material of its own. It has only the nodes `HELD`."""
    part = Part("C3D10", _tetrahedra((0, 0, 0), (10 * count, 20, 20), (count, 2, 2)))
    text, each = part.text + part.nodes("HELD", part.xyz[:, 0] == 0), 6 * 2 * 2
    for k in range(count):
        text += f"*ELSET, ELSET=BAR{k}, GENERATE\n{1 + k * each}, {(k + 1) * each}\n"
        text += MATERIAL.replace("ALUMINIUM", f"ALLOY{k}").replace("70000.", f"{70000 + k}.")
        text += f"*SOLID SECTION, ELSET=BAR{k}, MATERIAL=ALLOY{k}\n"
    return text + "*BOUNDARY\nHELD, 1, 3\n"


def _tetrahedra(corner: tuple[float, ...], size: tuple[float, ...], counts: tuple[int, ...]) -> np.ndarray:
    paths = [np.cumsum([np.zeros(3), *np.eye(3)[list(order)]], axis=0) for order in permutations(range(3))]
    corners = np.array([path if np.linalg.det(path[1:]) > 0 else path[[0, 2, 1, 3]] for path in paths])
    shapes = np.concatenate([corners, corners[:, TET_EDGES].mean(axis=2)], axis=1)
    bricks = np.array(list(product(*map(range, counts))))
    return np.asarray(corner + (bricks[:, None, None] + shapes).reshape(-1, 10, 3) * size / counts)
