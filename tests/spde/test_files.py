import meshio
import numpy as np
import pytest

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
    assert read_mesh(tmp_path / "mesh.VTK") == Mesh([[0, 0], [1, 0], [1, 1], [0, 1.5]], [[0, 1, 2], [0, 2, 3]])


@pytest.mark.parametrize(
    ("suffix", "options"),
    [(suffix, {}) for suffix in SUFFIXES]
    + [(".vtk", {"binary": False}), (".ply", {"binary": False}), (".msh", {"binary": False, "fmt_version": "2.2"})],
)
def test_no_truncation_gives_another_mesh(square, suffix, options, tmp_path):
    mesh, path = square(3), tmp_path / f"cut{suffix}"
    module = getattr(meshio, "gmsh" if suffix == ".msh" else suffix[1:])
    module.write(str(path), meshio.Mesh(np.pad(mesh.vertices, [(0, 0), (0, 1)]), {"triangle": mesh.cells}), **options)
    content = path.read_bytes().rstrip(b"\n")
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
        ("a.off", "OFF\n# nothing\n", "truncated"),
    ],
)
def test_bad_files_are_named(name, text, message, tmp_path):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read_mesh(tmp_path / name)
