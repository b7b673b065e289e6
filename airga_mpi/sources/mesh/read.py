"""A mesh from a file of any supported format."""

import os
import re
from pathlib import Path

from ...errors import InputError
from .abaqus import read_abaqus
from .content import read_content
from .gmsh import read_gmsh
from .model import Mesh


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """The solid elements of a Gmsh mesh or an Abaqus or CalculiX deck, which is told by its content.

    Not collective.
    """
    path = Path(path)
    data = read_content(path)
    if re.match(rb"\s*\$[A-Za-z]", data):
        mesh = read_gmsh(data, str(path))
        mesh.files = [path]
        return mesh
    if re.match(rb"\s*\*", data):
        return read_abaqus(data, path)
    if not data.strip():
        raise InputError(f"{path} is empty.")
    raise InputError(
        f"{path} is not a mesh that can be read: a Gmsh file starts with $MeshFormat, and an Abaqus or CalculiX deck "
        "with a keyword or a ** comment."
    )
