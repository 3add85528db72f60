import re

import pytest
from mutations import mutated, outcome

from gmrf import Graph, read_graph

A, B, WEIGHTS = [1, 1, 2, 3], [2, 3, 3, 4], [0.5, 1, 2, 4]
CONNECTED = Graph.from_edges(A, B)
WITH_ISLAND = Graph.from_edges(A, B, nodes=range(1, 6))
WEIGHTED = Graph.from_edges(A, B, weights=WEIGHTS)
NAMES = ["Köln", "Bonn", "Ems", "Trier", "Sylt"]
NAMED = Graph.from_edges(["Köln", "Köln", "Bonn", "Ems"], ["Bonn", "Ems", "Ems", "Trier"])

INLA = "5\n1 2 2 3\n2 2 1 3\n3 3 1 2 4\n4 1 3\n5 0\n"
INLA_FROM_ZERO = "5\n4 0\n0 2 1 2\n1 2 0 2\n2 3 0 1 3\n3 1 2\n"
GAL = "5\n1 2\n2 3\n2 2\n1 3\n3 3\n1 2 4\n4 1\n3\n5 0\n\n"
BUGS = "list(num = c(2, 2, 3, 1, 0),\nadj = c(\n2, 3,\n1, 3,\n1, 2, 4,\n3),\nsumNumNeigh = 8)\n"
EDGES = "a,b\n1,2\n1,3\n2,3\n3,4\n"
NAMED_EDGES = "Köln,Bonn\nKöln,Ems\nBonn,Ems\nEms,Trier\n"

FILES = [
    (INLA, WITH_ISLAND),
    (INLA_FROM_ZERO, Graph(WITH_ISLAND.adjacency)),
    (GAL, WITH_ISLAND),
    ("0 5 map KEY" + GAL[1:], WITH_ISLAND),
    ("0 " + GAL, WITH_ISLAND),
    ("0 2 map FIPS\n01001 1\n10003\n10003 1\n01001\n", Graph.from_edges(["01001"], ["10003"])),
    (BUGS, WITH_ISLAND),
    ("list(N=4, adj=c(2,3,1,3,1,2,4,3), weights=c(.5,1,.5,2,1,2,4,4), num=c(2L,2L,3L,1L))\n", WEIGHTED),
    (EDGES, CONNECTED),
    (EDGES[4:], CONNECTED),
    (EDGES + "2,1\n3,1\n3,2\n4,3\n4,4\n", CONNECTED),
    ("1,2,0.5\n1,3,1\n2,3,2\n3,4,4\n", WEIGHTED),
    ("from,to\n01,02\n02,10\n", Graph.from_edges(["01", "02"], ["02", "10"])),
    ("2A,2B\n2B,13\n13,83\n", Graph.from_edges(["2A", "2B", "13"], ["2B", "13", "83"])),
    (NAMED_EDGES, NAMED),
    ("source,target\n" + NAMED_EDGES, NAMED),
    ("area1,area2\n" + NAMED_EDGES, NAMED),
    ("area,neighbour\n" + NAMED_EDGES, NAMED),
]

SAVED_AS = {
    "plain": str.encode,
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "tabs": lambda text: re.sub("[ ,]+", "\t", text).encode(),
    "semicolons": lambda text: re.sub("[ ,]+", ";", text).encode(),
    "spaces": lambda text: text.replace(",", "  ").encode(),
    "title": lambda text: ("Neighbours of 5 districts, 2020\n" + text).encode(),
    "short title": lambda text: ("Rhine map\n" + text).encode(),
    "legacy title": lambda text: "Départements\n".encode("cp1252") + text.encode(),
    "comment": lambda text: ("# 5 areas\n" + text).encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "graph.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(path, **options)

    return read


@pytest.mark.parametrize("style", SAVED_AS)
def test_same_graph_however_saved(read, style):
    for text, graph in FILES:
        assert read(SAVED_AS[style](text)) == graph, text


@pytest.mark.parametrize("text", [INLA, BUGS], ids=["inla", "winbugs"])
@pytest.mark.parametrize("width", [1, 2, 3, 5, 100])
def test_wrapped_lines(read, width, text):
    words = text.split()
    assert read("\n".join(" ".join(words[i : i + width]) for i in range(0, len(words), width))) == WITH_ISLAND


def test_a_gal_file_with_wrapped_neighbors(read):
    assert read(GAL.replace("1 2 4", "1 2\n4")) == WITH_ISLAND


@pytest.mark.parametrize(
    ("text", "graph"),
    [
        ('"","from","to"\n"1",1,2\n"2",1,3\n"3",2,3\n"4",3,4\n', CONNECTED),
        ('"from" "to"\n"1" 1 2\n"2" 1 3\n"3" 2 3\n"4" 3 4\n', CONNECTED),
        ("id,from,to,note\n7,1,2,checked\n8,1,3\n9,2,3,\n10,3,4,new\n", CONNECTED),
        ("a,b\n1.0,2.0\n1E+00,3\n2,\uff13\n3,4", CONNECTED),
        ("sep=;\nweight;from;to\n0,5;1;2\n1;1;3\n2;2;3\n4;3;4\n;;\n", WEIGHTED),
        ('from,to\n"Ems, Bad",Sankt Goar\n', Graph.from_edges(["Ems, Bad"], ["Sankt Goar"])),
        ("ends,,size\nfrom,to,weight\nEms,Bonn,2\n", Graph.from_edges(["Ems"], ["Bonn"], weights=[2])),
        ("from,to\n" + NAMED_EDGES.replace("Köln,Ems", "Ko\u0308ln,Ems"), NAMED),
        ("a,b\nb,c\n", Graph.from_edges(["a", "b"], ["b", "c"])),
    ],
)
def test_tables(read, text, graph):
    assert read(text) == graph


@pytest.mark.parametrize("text", [INLA, INLA_FROM_ZERO, GAL, BUGS])
def test_nodes_label_a_numbered_file(read, text):
    assert read(text, nodes=NAMES) == Graph(WITH_ISLAND.adjacency, NAMES)
    with pytest.raises(ValueError, match="5 nodes but nodes= has 4"):
        read(text, nodes=NAMES[:4])


def test_nodes_add_islands_to_an_edge_list(read):
    assert read(EDGES, nodes=[5, 4, 3, 2, 1]) == WITH_ISLAND
    assert read(EDGES, nodes=list("12345")).islands.tolist() == ["5"]
    with pytest.raises(ValueError, match="line 5: '4' is not in nodes="):
        read(EDGES, nodes=[1, 2, 3])


def test_encoding_and_format(read):
    assert read(NAMED_EDGES.encode("cp1252"), encoding="cp1252") == NAMED
    assert read("0 1\n7 0\n", format="gal").nodes.tolist() == [7]
    assert read("0 1\n7 0\n", format="edges").nodes.tolist() == [0, 1, 7]
    with pytest.raises(ValueError, match="format must be"):
        read(EDGES, format="csv")
    with pytest.raises(ValueError, match="not a text encoding"):
        read(EDGES, encoding="windows")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: .*empty"),
        (b"PK\x03\x04\x00\x00", "line 1: .*not plain text"),
        (INLA[:-4], "line 5: .*4 of 5 nodes"),
        (GAL[:22], "line 6: .*truncated"),
        ("999999999999\n1 0\n", "line 2: .*truncated"),
        (INLA + "6 0\n", "line 7: .*goes on"),
        (INLA.replace("2 2 1 3", "2 3 1 3"), "line 3: .*3 neighbours but lists 2"),
        (INLA.replace("5 0", "5 1 1"), "line 6: .*asymmetric"),
        (INLA.replace("5 0", "5 1 9"), "line 6: .*9, which is not a node"),
        (INLA.replace("5 0", "4 0"), "line 6: .*already"),
        (BUGS[:50], "line 4: .*truncated"),
        (BUGS.replace("1, 3,", "1,"), "line 2: adj has 7 values"),
        (BUGS.replace("1, 3,", "1, 4,"), "line 4: .*asymmetric"),
        (BUGS.replace("= 8", "= 9"), "line 7: sumNumNeigh"),
        ("list(num=c(1,1), adj=c(2,1),\nweights=c(-1,-1))", "line 2: .*negative"),
        ("list(num=c(1,1), adj=c(2,1),\nweights=rep(2,2))", "line 2: .*expression"),
        (EDGES + "4,", "line 6: .*truncated"),
        (EDGES + "2,1\n3,1\n3,2\n", "line 5: .*asymmetric"),
        (EDGES + "Total,4\n", "line 6: 'Total'"),
        (EDGES.replace("1,2", "NA,2"), "line 2: 'NA'"),
        (EDGES.replace("1,2", "about 1,2"), "line 2: 'about 1'"),
        (EDGES.replace("1,2", "#DIV/0!,2"), "line 2: '#DIV/0!'"),
        ("1,2,1\n2,3,-1\n", "line 2: .*negative"),
        ("1,2,1\n2,1,0.5\n", "line 2: .*symmetric weights"),
        ("1;2;1,250\n", "line 1: .*decimals or thousands"),
        ("1 2 0,5\n", "line 1: .*several numbers"),
        ("0 1 1 0\n1 0 0 1\n1 0 0 1\n0 1 1 0\n", "line 1: .*adjacency matrix"),
        ("p,q,r\n1,2,3\n", "line 1: cannot tell"),
        ("Sylt,Amrum\n" + NAMED_EDGES, "line 1: .*header or an edge"),
        ("0 1\n7 0\n", "line 1: .*format="),
        (NAMED_EDGES.encode("cp1252"), "line 1: .*encoding="),
    ],
)
def test_errors_name_the_line(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("format", [None, "inla", "gal", "winbugs", "edges"])
def test_mangled_files_give_a_graph_or_name_a_line(format, tmp_path):
    samples = [SAVED_AS[style](text) for text, _ in FILES for style in ("plain", "plain", "title", "utf-16")]
    graphs = 0
    for content in mutated(samples, 300 if format else 600):
        graph = outcome(read_graph, tmp_path / "graph.txt", content, r"graph\.txt, line \d+: ", format=format)
        if graph is not None:
            graphs += 1
            assert len(graph) <= len(content)
    assert graphs > 2
