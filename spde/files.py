"""Mesh files, through meshio but for reading Gmsh's.

`meshio.read` ends the process on a foreign file, and some of its readers loop for ever on a truncated one. So each
format's reader is called directly, and only formats whose truncation can be detected are offered.
"""

import codecs
import os
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gmrf._types import Array
from spde.gmsh import DAMAGED, Blocks, read_gmsh
from spde.mesh import Mesh


class _Format(NamedTuple):
    module: str  # of meshio
    start: bytes  # a pattern for how such a file starts
    landmark: bytes  # a pattern that every complete file holds
    counts: bytes | None = None  # a pattern for the counts that meshio would allocate, or loop over, unchecked
    cells: bytes | None = None  # a pattern for the count of cells, which meshio does not compare with what it reads


_FORMATS = {
    ".vtk": _Format(
        "vtk",
        rb"# vtk DataFile",
        rb"(?is)\A(?=.*\nDATASET\s+UNSTRUCTURED_GRID).*\nCELL_TYPES",
        rb"(?i)\n\s?(?:POINTS|CELLS|CELL_TYPES)(?=\s)(.*)",
        rb"(?i)\nCELL_TYPES ([0-9]{1,18})\s",
    ),
    ".vtu": _Format("vtu", rb"<", rb"</VTKFile>", cells=rb"NumberOfCells\s*=\s*.\s*([0-9]{1,18})"),
    ".msh": _Format("gmsh", rb"\$(MeshFormat|Comments)", rb"\$EndElements"),
    ".ply": _Format(
        "ply", rb"ply", rb"\nend_header\r?\n", rb"element (?:vertex|face)(.*)", rb"\nelement face ([0-9]{1,18})\s"
    ),
    ".off": _Format("off", rb"OFF", rb"\n[0-9]", rb"\AOFF(?:\n(?:#.*)?)*+(.*)"),
}
_UNTIDY = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\xa0": " ", "\u2212": "-", "\t": " "})
_PRINTABLE = bytes(range(32, 127)) + b"\n"


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """Read a mesh of lines along x, of triangles at one height, or of triangles on a sphere about the origin.

    Parameters
    ----------
    path : str or path
        A .vtk, .vtu, .msh (Gmsh), .ply or .off file, as text or binary. Data on it are ignored, and so are the lines
        and points beside its triangles. Vertices that no cell uses are dropped; the others keep their order.

    Returns
    -------
    Mesh

    Raises
    ------
    ValueError
        If the file is truncated or damaged, or holds something else.
    """
    path = Path(path).expanduser()
    content = path.read_bytes()
    try:
        return Mesh(*_arrays(*_parse(_tidy(content), _format(path))))
    except ValueError as error:
        raise ValueError(f"Cannot read a mesh from {path}. {error}") from error.__cause__


def write_mesh(mesh: Mesh, path: str | os.PathLike[str]) -> None:
    """Write `mesh` beside `path` and then move it there, so that a failure leaves an earlier file whole."""
    import meshio

    path = Path(path).expanduser()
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
    lines = [" ".join(line.split()) for line in re.split(r"\r\r?\n|[\r\n]", text.translate(_UNTIDY).lstrip())]
    return "\n".join(lines).encode()


def _is_tidy(content: bytes) -> bool:
    """Tell quickly whether `content` is printable ASCII whose words are single spaces or line feeds apart."""
    if content.translate(None, _PRINTABLE) or content[:1].isspace() or content[-1:] == b" ":
        return False
    return not any(spacing in content for spacing in (b"  ", b" \n", b"\n "))


def _parse(content: bytes, form: _Format) -> tuple[Array, Blocks]:
    if not re.match(form.start, content):
        raise ValueError("It is empty, or not in the format that its suffix names. Export the mesh again.")
    if not re.search(form.landmark, content):
        raise ValueError(f"{DAMAGED}, or lists no cells. Export the mesh again, as unstructured triangles or lines.")
    if form.module == "gmsh":
        return read_gmsh(content)
    if form.module == "off":  # Gmsh puts the counts on the first line, where meshio does not look
        content = re.sub(rb"\AOFF (?=[0-9])", b"OFF\n", content)
    if form.module == "vtk":  # meshio refuses some sound data, such as normals
        content = re.split(rb"(?i)(?<=\n)(?:POINT|CELL)_DATA ", content, maxsplit=1)[0]
    if form.module == "vtu" and (pieces := content.count(b"<Piece")) > 1:  # meshio would keep the last alone
        raise ValueError(f"It holds {pieces} pieces. Merge them, and export the mesh again.")
    for line in re.findall(form.counts, content) if form.counts else []:
        if any(float(count) > len(content) for count in re.findall(rb"\b[0-9]+", line)):
            raise ValueError(f"{DAMAGED}: it declares more points or cells than it has bytes. Export the mesh again.")
    points, blocks = _read_with_meshio(content, form.module)
    declared, found = form.cells and re.search(form.cells, content), sum(len(cells) for _, cells in blocks)
    if declared and int(declared[1]) != found:
        raise ValueError(
            f"It declares {int(declared[1]):,} cells, but {found:,} can be read. {DAMAGED}, or holds strips or chains. "
            "Export the mesh again, as single triangles or lines."
        )
    return points, blocks


def _read_with_meshio(content: bytes, module: str) -> tuple[Array, Blocks]:
    import meshio

    if module == "off":  # it is opened in the locale's encoding, and only a comment can be other than ASCII
        content = content.decode("ascii", errors="replace").encode("ascii", errors="replace")
    with tempfile.TemporaryDirectory() as folder:  # the readers need a real file
        copy = Path(folder, "mesh")
        copy.write_bytes(content)
        try:
            with np.errstate(all="raise"):
                parsed = getattr(meshio, module).read(str(copy))
        except Exception as error:  # the readers fail in many ways, from AssertionError to MemoryError
            raise ValueError(f"{DAMAGED}. Export the mesh again.") from error
    return parsed.points, [(block.type, block.data) for block in parsed.cells]


def _arrays(points: Array, blocks: Blocks) -> tuple[Array, Array]:
    """Return the vertices and the cells of the highest dimension."""
    kinds = {kind for kind, cells in blocks if len(cells)} - {"vertex"}
    if not kinds or kinds - {"line", "triangle"}:
        held = ", ".join(sorted(kinds - {"line", "triangle"})) or "no"
        raise ValueError(f"It holds {held} cells. Export a mesh of lines or of triangles with three nodes.")
    wanted, dimension = ("triangle", 2) if "triangle" in kinds else ("line", 1)
    chosen = [cells for kind, cells in blocks if kind == wanted]
    if any(cells.shape[1:] != (dimension + 1,) for cells in chosen):
        raise ValueError(f"{DAMAGED}: a cell has too few vertices. Export the mesh again.")
    cells = np.concatenate(chosen)
    if cells.dtype.kind not in "iu" or points.ndim != 2 or cells.min() < 0 or cells.max() >= len(points):
        raise ValueError(f"{DAMAGED}: its cells name vertices that it lacks. Export the mesh again.")
    used, renumbered = np.unique(cells, return_inverse=True)
    vertices = points[used]
    if (vertices[:, dimension:] == vertices[0, dimension:]).all():
        vertices = vertices[:, :dimension]
    elif dimension == 1:
        raise ValueError("It holds lines that do not run along the x axis, and no triangles. Triangulate the region.")
    return vertices, renumbered.reshape(cells.shape)
