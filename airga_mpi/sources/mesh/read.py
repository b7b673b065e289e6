"""A mesh from a file of any supported format."""

import os
import re
from pathlib import Path

from ...errors import InputError
from ..formats.stream import InputFile
from .abaqus import read_abaqus
from .gmsh import read_gmsh
from .model import Mesh


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """The solid elements of a Gmsh mesh or an Abaqus or CalculiX deck, which is told by its content.

    Not collective.
    """
    path = Path(path)
    data = InputFile(path).text()
    if re.match(rb"\s*\$[A-Za-z]", data):
        mesh = read_gmsh(data, str(path))
        mesh.files = [path]
        return mesh
    if re.match(rb"\s*\*", data):
        return read_abaqus(data, path)
    raise InputError(
        f"{path} is not a mesh that can be read: a Gmsh file starts with $MeshFormat, and an Abaqus or CalculiX deck "
        "with a keyword or a ** comment."
    )
