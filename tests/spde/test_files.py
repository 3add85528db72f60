import re
import struct

import meshio
import numpy as np
import pytest
from mutations import mutated, outcome

from spde import Mesh, read_mesh

SUFFIXES = [".vtk", ".vtu", ".msh", ".ply", ".off"]
TEXT = """# vtk DataFile Version 4.2
Paraná
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 5 double
9 9 9
0 0 0
1 0 0
1 1 0
0 1.5 0
CELLS 3 11
2 1 2
3 1 2 3
3 1 3 4
CELL_TYPES 3
3
5
5
"""
# Sparse tags in any order, parametric nodes, and a physical group on the line alone.
GMSH = """$MeshFormat
4.1 0 8
$EndMeshFormat
$Entities
0 1 1 0
1 0 0 0 1 0 0 1 7 0
1 0 0 0 1 1.5 0 0 0
$EndEntities
$Nodes
2 4 3 9000000000
1 1 1 2
9000000000
5
0 0 0 0
1 0 0 1
2 1 0 2
3
8
1 1 0
0 1.5 0
$EndNodes
$Elements
2 3 1 3
1 1 1 1
1 9000000000 5
2 1 2 2
2 9000000000 5 3
3 9000000000 3 8
$EndElements
"""
# As Gmsh 4.15 lays out format 2: a node's entity and parameters, and an element once for each physical group.
PARAMETRIC = ["1 0 0 0 0 1", "2 1 0 0 1 1 0.5", "3 1 1 0 2 1 0.5 0.25", "4 0 1.5 0 3 1"]
GROUPED = ["1 2 2 1 1 1 2 3", "2 2 2 2 1 1 3 2", "3 2 2 1 1 1 3 4", "4 2 2 2 1 1 4 3"]
PIECE = """<Piece NumberOfPoints="3" NumberOfCells="1">
<Points><DataArray type="Float64" NumberOfComponents="3">{} 0 0 1 0 0 1 1 0</DataArray></Points>
<Cells><DataArray type="Int64" Name="connectivity">0 1 2</DataArray>
<DataArray type="Int64" Name="offsets">3</DataArray><DataArray type="UInt8" Name="types">5</DataArray></Cells></Piece>
"""
XML = '<VTKFile type="UnstructuredGrid"><UnstructuredGrid>{}</UnstructuredGrid></VTKFile>'
STRIP = PIECE.format(0).replace('Cells="1"', 'Cells="2"').replace("0 1 2", "0 1 2 0 1 2").replace(">3<", ">3 6<")
QUADRANGLE = Mesh([[0, 0], [1, 0], [1, 1], [0, 1.5]], [[0, 1, 2], [0, 2, 3]])
DIALECTS = [
    *((suffix, {}) for suffix in SUFFIXES),
    *((suffix, {"binary": False}) for suffix in (".vtk", ".vtu", ".msh", ".ply")),
    *((".vtk", {"binary": binary, "fmt_version": "4.2"}) for binary in (False, True)),
    *((".msh", {"binary": binary, "fmt_version": "2.2"}) for binary in (False, True)),
]


def written_by_meshio(mesh, path, options):
    module = getattr(meshio, "gmsh" if path.suffix == ".msh" else path.suffix[1:])
    module.write(str(path), meshio.Mesh(np.pad(mesh.vertices, [(0, 0), (0, 1)]), {"triangle": mesh.cells}), **options)
    assert read_mesh(path) == mesh
    return path.read_bytes()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_mesh_survives_a_round_trip_in_silence(mesh, suffix, tmp_path, capfd):
    path = tmp_path / f"mesh{suffix}"
    if mesh.kind == "interval" and suffix in (".ply", ".off"):
        with pytest.raises(ValueError, match="only triangles"):
            mesh.write(path)
        return
    mesh.write(path)
    assert read_mesh(path) == mesh and read_mesh(path).radius == mesh.radius
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", " \r"])
def test_text_is_read_without_its_lines_and_unused_points(encoding, newline, tmp_path):
    (tmp_path / "mesh.VTK").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_mesh(tmp_path / "mesh.VTK") == QUADRANGLE


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.msh", GMSH),
        ("a.vtk", TEXT + "POINT_DATA 5\nNORMALS up float\n" + "0 0 1\n" * 5),
        ("a.off", "OFF 4 2 0\n0 0 0\n1 0 0\n1 1 0\n0 1.5 0\n3 0 1 2\n3 0 2 3\n"),
    ],
    ids=["gmsh", "vtk", "counts on the first line"],
)
def test_what_lies_beside_the_cells_is_passed_over(name, text, tmp_path):
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert read_mesh(tmp_path / name) == QUADRANGLE


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("parametric", [False, True])
def test_gmsh_2_with_parametric_nodes_and_overlapping_groups(parametric, binary, tmp_path):
    name = b"ParametricNodes" if parametric else b"Nodes"
    rows = [line.split()[: None if parametric else 4] for line in PARAMETRIC], [line.split() for line in GROUPED]
    bodies = ["\n".join(map(" ".join, part)).encode() for part in rows]
    if binary:
        layouts = ["<" + "idddiidd"[: len(row)] for row in rows[0]]
        numbers = [[float(word) if "." in word else int(word) for word in row] for row in rows[0]]
        elements = np.delete(np.array(rows[1], "<i4"), [1, 2], axis=1)
        bodies[0] = b"".join(struct.pack(layout, *row) for layout, row in zip(layouts, numbers, strict=True))
        bodies[1] = struct.pack("<3i", 2, 4, 2) + elements.tobytes()
    head = b"$MeshFormat\n2.2 %d 8\n" % binary + b"\1\0\0\0\n" * binary + b"$EndMeshFormat\n"
    sections = zip([name, b"Elements"], bodies, strict=True)
    content = head + b"".join(b"$%s\n4\n%s\n$End%s\n" % (title, body, title) for title, body in sections)
    path = tmp_path / "a.msh"
    path.write_bytes(content)
    assert read_mesh(path) == QUADRANGLE
    for mangled in mutated([content], 60):
        outcome(read_mesh, path, mangled, "^Cannot read a mesh from ")


@pytest.mark.parametrize(("suffix", "options"), DIALECTS)
def test_no_truncation_gives_another_mesh(square, suffix, options, tmp_path):
    mesh, path = square(3, half=1.5), tmp_path / f"cut{suffix}"
    content = written_by_meshio(mesh, path, options).rstrip(b"\n")
    for length in [*range(0, len(content), 11), *range(len(content) - 30, len(content))]:
        path.write_bytes(content[:length])
        try:
            assert read_mesh(path) == mesh
        except ValueError as error:
            assert path.name in str(error)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "x,y", "must end in one of"),
        ("a.vtk", "x,y", "not in the format"),
        ("a.vtk", TEXT.replace("1.5", "1,5"), "damaged"),
        ("a.vtk", TEXT.replace("3 1 3 4", "3 1 3 7"), "vertices that it lacks"),
        ("a.vtk", TEXT.replace("POINTS 5", "POINTS 99999999999999"), "damaged"),
        ("a.vtk", TEXT.replace("1.5 0", "1.5 2"), "must lie on a sphere"),
        ("a.vtk", TEXT.replace("3 11\n2 1 2", "3 13\n4 1 2 3 4").replace("\n3\n", "\n9\n"), "quad cells"),
        ("a.vtk", TEXT.replace("UNSTRUCTURED_GRID", "STRUCTURED_GRID\nDIMENSIONS 900 900 900"), "unstructured"),
        ("a.vtu", XML.format(PIECE.format(0) + PIECE.format(2)), "2 pieces"),
        ("a.vtu", XML.format(STRIP.replace(">5<", ">5 6<")), "declares 2 cells"),
        ("a.msh", GMSH.replace("3 8\n", "3 0\n"), "vertices that it lacks"),
        ("a.msh", GMSH.replace("3\n8\n", "3\n3\n"), "section .Nodes"),
        ("a.msh", GMSH.replace("2 1 2 2", "2 1 9 2"), "type 9"),
        ("a.msh", GMSH.replace("4.1", "4"), "format 2 or 4.1"),
        ("a.off", "OFF\n# nothing\n", "truncated"),
    ],
)
def test_bad_files_are_named(name, text, message, tmp_path):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read_mesh(tmp_path / name)


@pytest.mark.parametrize(("suffix", "options"), DIALECTS)
def test_mangled_files_give_a_mesh_or_our_error(square, suffix, options, tmp_path):
    path = tmp_path / f"mesh{suffix}"
    sample = re.sub(rb"[0-9-]{10}T[0-9:.]+", b"", written_by_meshio(square(2), path, options))  # PLY has the time
    for content in mutated([sample], 60):
        mesh = outcome(read_mesh, path, content, r"(?s)^Cannot read a mesh from .*\. [A-Z0-9].*\.$")
        assert mesh is None or len(mesh) <= len(content)
