"""Mesh files, through meshio.

`meshio.read` ends the process on a foreign file, and some of its readers loop for ever on a truncated one. So each
format's reader is called directly, and only formats whose truncation can be detected are offered.
"""

import codecs
import os
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gmrf._types import Array
from spde.mesh import Mesh


class _Format(NamedTuple):
    module: str  # of meshio
    start: bytes  # a pattern for how such a file starts
    landmark: bytes  # a pattern that every complete file holds


_FORMATS = {
    ".vtk": _Format("vtk", rb"# vtk DataFile", rb"(?i)\nCELL_TYPES"),
    ".vtu": _Format("vtu", rb"<", rb"</VTKFile>"),
    ".msh": _Format("gmsh", rb"\$(MeshFormat|Comments)", rb"\$EndElements"),
    ".ply": _Format("ply", rb"ply", rb"\nend_header\r?\n"),
    ".off": _Format("off", rb"OFF", rb"\n[0-9]"),
}
_UNTIDY = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\xa0": " ", "\u2212": "-", "\t": " "})
_PRINTABLE = bytes(range(32, 127)) + b"\n"
_DAMAGED = "It is truncated or damaged"


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """Read a mesh of lines along x, of triangles at one height, or of triangles on a sphere about the origin.

    Parameters
    ----------
    path : str or path
        A .vtk, .vtu, .msh (Gmsh), .ply or .off file, as text or binary. Data on it are ignored, and so are the lines
        and points beside its triangles. Vertices that no cell uses are dropped; the others keep their order.

    Raises
    ------
    ValueError
        If the file is truncated or damaged, or holds something else.
    """
    path = Path(path)
    content = path.read_bytes()
    try:
        return Mesh(*_arrays(_parse(_tidy(content), _format(path))))
    except ValueError as error:
        raise ValueError(f"Cannot read a mesh from {path}. {error}") from error.__cause__


def write_mesh(mesh: Mesh, path: str | os.PathLike[str]) -> None:
    """Write `mesh` beside `path` and then move it there, so that a failure leaves an earlier file whole."""
    import meshio

    path = Path(path)
    module = _format(path).module
    if mesh.kind == "interval" and module in ("ply", "off"):
        raise ValueError(f"A {path.suffix} file holds only triangles. Save an interval as .vtk, .vtu or .msh.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {path.parent}.")
    points = np.pad(mesh.vertices, [(0, 0), (0, 3 - mesh.vertices.shape[1])])
    cells = {"line" if mesh.kind == "interval" else "triangle": mesh.cells.astype(np.int32 if module == "ply" else int)}
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, path.name)
        getattr(meshio, module).write(str(draft), meshio.Mesh(points, cells))
        draft.replace(path)


def _format(path: Path) -> _Format:
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(
            f"The name {path.name!r} must end in one of {', '.join(_FORMATS)}. "
            "The command `meshio convert` translates from and to other formats."
        )
    return _FORMATS[path.suffix.lower()]


def _tidy(content: bytes) -> bytes:
    """Undo what editors do to text: other encodings, line ends and spacing. Binary content is returned as it is."""
    if _is_tidy(content):
        return content
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-32" if content.startswith(codecs.BOM_UTF32_LE) else "utf-16", errors="replace")
    elif 0 in content[:2]:
        text = content.decode("utf-16-le" if content[0] else "utf-16-be", errors="replace")
    elif b"\0" in content or b"<AppendedData" in content:
        return content
    else:
        text = content.decode(errors="replace")
    lines = [" ".join(line.split()) for line in re.split(r"\r*\n|\r", text.translate(_UNTIDY).lstrip())]
    return "\n".join(lines).encode()


def _is_tidy(content: bytes) -> bool:
    """Tell quickly whether `content` is printable ASCII whose words are single spaces or line feeds apart."""
    if content.translate(None, _PRINTABLE) or content[:1].isspace() or content[-1:] == b" ":
        return False
    return not any(spacing in content for spacing in (b"  ", b" \n", b"\n "))


def _parse(content: bytes, form: _Format) -> Any:
    import meshio

    if not re.match(form.start, content):
        raise ValueError("It is empty, or not in the format that its suffix names. Export the mesh again.")
    if not re.search(form.landmark, content):
        raise ValueError(f"{_DAMAGED}, or lists no cells. Export the mesh again, as unstructured triangles or lines.")
    with tempfile.TemporaryDirectory() as folder:  # the readers need a real file
        copy = Path(folder, "mesh")
        copy.write_bytes(content)
        try:
            with np.errstate(all="raise"):
                parsed = getattr(meshio, form.module).read(str(copy))
        except Exception as error:  # the readers fail in many ways, from AssertionError to MemoryError
            raise ValueError(f"{_DAMAGED}. Export the mesh again.") from error
    if (count := _declared_cells(content)) not in (None, found := sum(len(block) for block in parsed.cells)):
        raise ValueError(f"{_DAMAGED}: it declares {count:,} cells but holds {found:,}. Export the mesh again.")
    return parsed


def _declared_cells(content: bytes) -> int | None:
    """Return the count in a VTK or PLY header, which meshio does not compare with what it finds."""
    match = re.search(rb"\n(?:CELL_TYPES|element face) ([0-9]{1,18})\s", content)
    return int(match[1]) if match else None


def _arrays(parsed: Any) -> tuple[Array, Array]:
    """Return the vertices and the cells of the highest dimension."""
    types = {block.type for block in parsed.cells if len(block)} - {"vertex"}
    if not types or types - {"line", "triangle"}:
        held = ", ".join(sorted(types - {"line", "triangle"})) or "no"
        raise ValueError(f"It holds {held} cells. Export a mesh of lines or of triangles with three nodes.")
    wanted, dimension = ("triangle", 2) if "triangle" in types else ("line", 1)
    cells = np.concatenate([block.data for block in parsed.cells if block.type == wanted])
    if cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= len(parsed.points) or parsed.points.ndim != 2:
        raise ValueError(f"{_DAMAGED}: its cells name vertices that it lacks. Export the mesh again.")
    used, renumbered = np.unique(cells, return_inverse=True)
    vertices = parsed.points[used]
    if (vertices[:, dimension:] == vertices[0, dimension:]).all():
        vertices = vertices[:, :dimension]
    elif dimension == 1:
        raise ValueError("It holds lines that do not run along the x axis, and no triangles. Triangulate the region.")
    return vertices, renumbered.reshape(cells.shape)
