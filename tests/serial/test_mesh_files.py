"""Mesh files as people save them: each gives its volume, skin and groups, or a reason."""

import re
import struct
import sys
import tracemalloc
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from meshes.boxes import CELLS, box, reference_nodes

from pint_mpi import InputError
from pint_mpi._mesh import read_body

SAMPLES = Path(__file__).parents[1] / "meshes"
PLAIN = [f"{cell_type}.{suffix}" for cell_type in CELLS for suffix in ("msh", "inp")]
ODD = [f"{v}_{kind}.msh" for v in ("2.2", "4.1") for kind in ("binary", "mixed", "overlap")]
ODD += ["4.1_saveall.msh", "4.1_parametric.msh", "4.1_stray.msh", "sametag.msh"]


@pytest.fixture(autouse=True)
def silent(capfd):
    yield
    assert capfd.readouterr() == ("", "")


def assert_two_cubes(body, keys=("alu", "steel", "air")):
    alu, steel, air = (body.group(key) for key in keys)
    skin = 10 if body.dimension == 3 else 6
    measures = [cells.measure for cells in (body.whole, body.skin, alu, steel, air)]
    assert measures == pytest.approx([2, skin, 1, 1, skin])
    assert steel.load() @ body.nodes[:, 0] == pytest.approx(1.5)
    assert np.array_equal(air.ids, body.skin.ids) and not body.warnings


def edited(folder, name, *changes):
    content = (SAMPLES / name).read_bytes()
    for old, new in changes:
        content, count = re.subn(old, lambda _, new=new: new, content)
        assert count
    (folder / name).write_bytes(content)
    return folder / name


@pytest.mark.parametrize("name", PLAIN + ODD)
def test_every_type_and_format(name):
    assert_two_cubes(read_body(SAMPLES / name))


@pytest.mark.parametrize("name", PLAIN)
def test_elements_are_in_the_order_of_vtk(name):
    body, local = read_body(SAMPLES / name), reference_nodes(Path(name).stem)
    affine = np.column_stack([local, np.ones(len(local))])
    for places in body.nodes[body.elements]:
        assert affine @ np.linalg.lstsq(affine, places, rcond=None)[0] == pytest.approx(places)


@pytest.mark.parametrize("name", ["2.2_overlap.msh", "4.1_overlap.msh", "4.1_binary.msh"])
def test_a_mesh_from_meshio_has_the_same_nodes_and_groups(name):
    mesh = meshio.gmsh.read(SAMPLES / name)
    assert_two_cubes(read_body(mesh))
    assert np.array_equal(read_body(SAMPLES / name, 1e-3).nodes, 1e-3 * mesh.points)
    if "overlap" in name:
        assert len(read_body(mesh).group("all")) == len(read_body(SAMPLES / name).group(5)) == 12


@pytest.mark.parametrize("name", [*PLAIN[::2], "2.2_mixed.msh", "2.2_overlap.msh"])
@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
def test_converted_files_keep_their_numbers(name, suffix, tmp_path, capfd):
    path = (tmp_path / "wärme teil").with_suffix(suffix)
    meshio.gmsh.read(SAMPLES / name).write(path)
    capfd.readouterr()
    assert_two_cubes(read_body(path), keys=(1, "2", 3))


@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended"])
@pytest.mark.parametrize("encoded", [True, False])
@pytest.mark.parametrize("compressor", ["None", "ZLib"])
@pytest.mark.parametrize("name", ["tetra10.msh", "hexahedron27.msh"])
def test_files_that_vtk_writes(name, compressor, encoded, mode, tmp_path):
    from vtkmodules import vtkIOXML

    meshio.gmsh.read(SAMPLES / name).write(tmp_path / "a.vtu")
    reader = vtkIOXML.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "a.vtu"))
    writer = vtkIOXML.vtkXMLUnstructuredGridWriter()
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetFileName(str(tmp_path / "b.vtu"))
    getattr(writer, f"SetDataModeTo{mode}")()
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    writer.SetEncodeAppendedData(encoded)
    writer.Write()
    assert_two_cubes(read_body(tmp_path / "b.vtu"), keys=(1, 2, 3))


@pytest.mark.parametrize("cell_type", [name for name in CELLS if name != "hexahedron27"])
def test_abaqus_files_that_meshio_writes(cell_type, tmp_path):
    box(cell_type, 2).write(tmp_path / "a.inp")
    assert read_body(tmp_path / "a.inp").whole.measure == pytest.approx(1)


def test_xdmf_with_a_grid_for_each_kind_of_tag(tmp_path):
    def grid(geometry, topology, rows, tags=""):
        def item(numbers):
            size = len(numbers.split())
            return f'<DataItem Dimensions="{size}" NumberType="Int">{numbers}</DataItem>'

        data = f'<Attribute Name="tags" Center="Cell">{item(tags)}</Attribute>' if tags else ""
        cells = f'<Topology TopologyType="{topology}">{item(rows)}</Topology>'
        return f"<Grid>{geometry}{cells}{data}</Grid>"

    nodes = '<DataItem Dimensions="4 2">0 0 1 0 1 3 0 1</DataItem>'
    same = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
    (tmp_path / "a.xdmf").write_text(
        '<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>'
        + grid(f'<Geometry GeometryType="XY">{nodes}</Geometry>', "Triangle", "0 1 2 0 2 3")
        + grid(same, "Triangle", "0 2 3 2 0 1", "5 6")
        + grid(same, "PolyLine", "2 1", "7")
        + "</Domain></Xdmf>"
    )
    body = read_body(tmp_path / "a.xdmf")
    assert len(body.whole) == 2
    assert [body.group(key).measure for key in (5, 6, 7)] == pytest.approx([0.5, 1.5, 3])


def test_whole_numbered_data_are_groups():
    mesh = box("quad", 2)
    mesh.cell_data = {"material": [np.array([0, 0, 0, 7])], "heat": [np.full(4, 0.5)]}
    assert [len(read_body(mesh).group(key)) for key in (0, 7, [0, 7])] == [3, 1, 4]
    mesh.cell_data["zone"] = [np.array([7, 7, 1, 1])]
    assert len(read_body(mesh).group("zone:7")) == 2
    with pytest.raises(InputError, match=r"could be any of .*material:7.*zone:7"):
        read_body(mesh).group(7)


def test_inner_facets_can_be_a_group():
    mesh = box("triangle", 2)
    cells = [*mesh.cells, ("line", [[3, 4], [5, 4]])]
    body = read_body(meshio.Mesh(mesh.points, cells, cell_sets={"seam": [None, [0, 1]]}))
    seam = body.group("seam", "facets")
    assert seam.measure == pytest.approx(1) and len(seam & body.skin) == 0
    assert seam.centres[:, 0] == pytest.approx(0.5)


def test_a_stray_node_and_mixed_elements_are_marked():
    body = read_body(SAMPLES / "4.1_stray.msh")
    assert body.nodes[~body.used].tolist() == [[5, 5, 5]]
    with pytest.raises(InputError, match="'point' has neither elements nor facets"):
        body.group("point")
    assert (read_body(SAMPLES / "4.1_mixed.msh").elements >= 0).sum(axis=1).tolist() == [6, 6, 9]


def test_one_number_or_name_in_both_dimensions(tmp_path):
    body = read_body(edited(tmp_path, "sametag.msh", (b'"air"', b'"alu"')))
    for key in (1, "1", "alu"):
        assert body.group(key, "elements").measure == pytest.approx(1)
        assert body.group(key, "facets").measure == pytest.approx(10)
        assert body.group(f"facets:{key}").measure == pytest.approx(10)
        with pytest.raises(InputError, match=f'write "elements:{key}" or "facets:{key}"'):
            body.group(key)


@pytest.mark.parametrize(
    ("key", "among", "message"),
    [
        ("iron", "any", r"no group 'iron'.*'alu' \(1\), 'steel' \(2\).*facets are 'air' \(3\)"),
        ("air", "elements", "has facets, and elements are needed"),
        (["air", "alu"], "any", "all elements or all facets"),
        ([], "any", "empty"),
        (True, "any", "a name or a number"),
    ],
)
def test_a_wrong_group_is_refused(key, among, message):
    with pytest.raises(InputError, match=message):
        read_body(SAMPLES / "tetra.msh").group(key, among)


def test_groups_lost_to_save_all_are_explained():
    body = read_body(SAMPLES / "2.2_saveall.msh")
    assert body.whole.measure == pytest.approx(2) and "SaveAll" in body.warnings[0]
    with pytest.raises(InputError, match=r"'alu' is empty.*SaveAll"):
        body.group("alu")


@pytest.mark.parametrize("name", ["tetra.msh", "4.1_overlap.msh", "hexahedron20.inp"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_line_ends_encodings_and_odd_names(name, encoding, tmp_path):
    text = (SAMPLES / name).read_text().replace("steel", "Träger $ 2").replace("\n", "\r\n")
    path = tmp_path / "größer [1].dat"
    path.write_bytes(text.encode(encoding))
    assert_two_cubes(read_body(path), keys=("alu", "Träger $ 2", "air"))


def test_an_abaqus_assembly():
    body = read_body(SAMPLES / "assembly.inp")
    centres = {
        "Metal": [[0.5, 0.5, 0.5], [2.5, 0.5, 0.5], [4.5, 0.5, 0.5]],
        "cube-2.METAL": [[2.5, 0.5, 0.5]],
        "Hot end, right": [[4.5, 0.5, 0.5]],
        "Floor": [[0.5, 0.5, 0], [2.5, 0.5, 0]],
        "Ground": [[0.5, 0.5, 0], [2.5, 0.5, 0]],
        "Turned": [[4.5, 1, 0.5]],
        "Face1": [[0.5, 0.5, 0]],
        "Face2": [[0.5, 0.5, 1]],
        "Face3": [[0.5, 0, 0.5]],
        "Face5": [[0.5, 1, 0.5]],
        "Face6": [[0, 0.5, 0.5]],
    }
    for name, expected in centres.items():
        assert body.group(name).centres == pytest.approx(np.array(expected))
    assert [len(body.group("Lid", among).nodes) for among in ("elements", "facets")] == [8, 4]
    assert "3 pieces" in body.warnings[0] and body.used.tolist() == [True] * 24 + [False]
    assert not any(group.name.startswith("_") for group in body.groups)


def test_abaqus_in_lower_case_with_an_included_file_and_gaps_in_its_numbers(tmp_path):
    (tmp_path / "nodes.inp").write_text("*node\n10\n2000000000, 2.d0\n30, , 1\n40, 0, 0, 1\n")
    (tmp_path / "a.inp").write_text(
        "*include, input=nodes.inp\n*element,\n type=dc3d4, elset=One\n5, 10, 2000000000, 30, 40\n"
        "*elset, elset=Some, generate\n1, 9, 2\n*elset, elset=Both\none, SOME\n"
        "*surface, name=Base\nboth, s1\n*surface, name=Back\n5, s4\n"
    )
    body = read_body(tmp_path / "a.inp")
    measures = [body.group(name).measure for name in ("Some", "Both", "Base", "Back")]
    assert measures == pytest.approx([1 / 3, 1 / 3, 1, 1 / 2])


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("4.0.msh", [], "format 4.0.*4.1 or 2.2"),
        ("partial.msh", [], "facets belong to no element.*'air'.*physical groups"),
        ("cubic.msh", [], "triangle10 elements are not supported"),
        ("make.py", [], "not a mesh in a known format"),
        ("tetra.msh", [(rb"\n12 2 1 0", b"\n11 2 1 0")], "node 11 is defined twice"),
        ("tetra.msh", [(rb"\n12 2 1 0", b"\n99 2 1 0")], "node 12 is used but not defined"),
        ("tetra.msh", [(rb"\$Elements\n32", b"$Elements\n31")], "holds more than it declares"),
        ("tetra.msh", [(rb"\Z", b"$Elements\n0\n$EndElements\n")], "several meshes"),
        ("quad.inp", [(b"CPS4", b"DCAX4")], "axisymmetric DCAX4"),
        ("tetra.inp", [(b"C3D4", b"DC3D6")], r"DC3D6 \(wedge\)"),
        ("tetra.inp", [(rb"\*NODE", b"*NGEN\n1, 999999999\n*NODE")], "ngen is not supported"),
        ("tetra.inp", [(rb"\*NODE", b"*INCLUDE, INPUT=tetra.inp\n*NODE")], "included again"),
        ("tetra.inp", [(rb"\*NODE", b"*INCLUDE, INPUT=gone.inp\n*NODE")], "gone.inp: it cannot"),
    ],
)
def test_refusals_name_the_file_and_the_cause(name, changes, message, tmp_path):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_body(edited(tmp_path, name, *changes))


@pytest.mark.parametrize("name", [*ODD[:6], "hexahedron20.inp", "assembly.inp"])
def test_a_damaged_file_never_ends_in_another_error(name, tmp_path):
    rng, content = np.random.default_rng(0), (SAMPLES / name).read_bytes()
    refused = 0
    for at in rng.integers(0, len(content) - 20, 12):
        for rest in (b"", rng.bytes(2) + content[at + 2 :]):
            (tmp_path / name).write_bytes(content[:at] + rest)
            try:
                read_body(tmp_path / name)
                assert rest or name.endswith(".inp")
            except InputError:
                refused += 1
    assert refused >= 6


def huge_files(folder):
    many = b"2000000000"
    yield edited(folder, "tetra.msh", (rb"\$Nodes\n12", b"$Nodes\n" + many))
    yield edited(folder, "tetra.msh", (rb"\$Elements\n\d+", b"$Elements\n" + many))
    yield edited(folder, "2.2_binary.msh", (rb"\$Nodes\n\d+", b"$Nodes\n" + many))
    header = b"$Elements\n2000000000\n" + struct.pack("3i", 4, 2 * 10**9, 2)
    yield edited(folder, "2.2_binary.msh", (rb"\$Elements\n\d+\n", header))
    for section in (b"$Entities\n", b"$Nodes\n", b"$Elements\n"):
        start = re.escape(section)
        yield edited(folder, "4.1_mixed.msh", (start + rb"\d+", section + many))
        yield edited(folder, "4.1_mixed.msh", (start + rb"\d+ \d+", section + b"1 " + many))
        yield edited(folder, "4.1_binary.msh", (start + b"(?s:.{8})", section + b"\x7f" * 8))
    yield edited(folder, "assembly.inp", (b" 1,  8,  1", b"1, " + many))
    box("tetra", 1).write(folder / "a.vtu")
    (folder / "a.vtu").write_bytes((folder / "a.vtu").read_bytes().replace(b'"8"', b'"%b"' % many))
    yield folder / "a.vtu"
    box("tetra", 1).write(folder / "a.xdmf")
    with h5py.File(folder / "a.h5", "a") as file:
        del file["data0"]
        file.create_dataset("data0", (2 * 10**9, 3), float, chunks=True)
    yield folder / "a.xdmf"


def test_a_small_file_that_declares_a_huge_mesh_is_refused_without_the_memory(tmp_path):
    for path in huge_files(tmp_path):
        tracemalloc.start()
        try:
            with pytest.raises(InputError, match="declares"):
                read_body(path)
            assert tracemalloc.get_traced_memory()[1] < 10**7
        finally:
            tracemalloc.stop()


def test_what_is_no_mesh_and_a_missing_extra(tmp_path, monkeypatch):
    for source, message in [(tmp_path, "not a file"), (tmp_path / "a", "No such"), (3, "a path")]:
        with pytest.raises(InputError, match=message):
            read_body(source)
    monkeypatch.setitem(sys.modules, "skfem", None)
    with pytest.raises(InputError, match=r"pint-mpi\[mesh\]"):
        read_body(SAMPLES / "tetra.msh")
