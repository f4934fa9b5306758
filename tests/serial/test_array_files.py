"""Array files that are easily misread, each with the value that it must give."""

import gzip
import io
import struct
import subprocess
import sys
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from pint_mpi import Grid, InputError, Problem, Solution, Solver
from pint_mpi._problem.dense import dense
from pint_mpi._storage.arrays import read_array
from pint_mpi._storage.columns import read_text_array
from pint_mpi._storage.market import read_market

A = np.array([[2.0, 0.0], [-1.0, 1.0]])
BANNER = "%%MatrixMarket matrix coordinate real general\n"
XY = [[0, 0.5], [0.25, 1.5], [0.5, 2.5]]


def objective(folder, tables):
    (folder / "p.toml").write_text("[time]\nhorizon = 1\nsteps = 4\n" + tables)
    return Solver(Problem.from_file(folder / "p.toml")).solve().summary.objective


def test_coordinates_follow_their_header_in_a_problem(tmp_path):
    (tmp_path / "nodes.csv").write_text("node,y,x\n1,0.5,0.0\n2,1.5,0.25\n3,2.5,0.5\n")
    tables = """[matrices]
        stiffness = [[2, -1, 0], [-1, 2, -1], [0, -1, 2]]
        coordinates = { file = "nodes.csv" }
        [objective]
        gamma = 0.01
        target = "x + 2*y"
        """
    assert objective(tmp_path, tables) == pytest.approx(2.513649524, rel=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "Y [mm];X [mm]\n0,5;0\n1,5;0,25\n2,5;0,5",
        "# id y x\n1 .5 0\n2 1.5 .25\n3 2.5 .5",
        "% y (m)  x (m)\n.5 0\n1.5 .25\n2.5 .5",
        "Node Number\tY Location (m)\tX Location (m)\n3\t2.5\t.5\n1\t.5\t0\n2\t1.5\t.25",
        'Mesh\n"Points:1","T","Points:0"\n.5,9,0\n1.5,9,.25\n2.5,9,.5',
        "y_mm,x_mm,node\nmm,mm,-\n.5,0,10\n1.5,.25,20\n2.5,.5,30",
        ",y,x\n0,.5,0\n1,1.5,.25\n2,2.5,.5",
        "#,y,x\n1,.5,0\n2,1.5,.25\n3,2.5,.5",
        "name,y,x,where\nA,.5,0,left end\nB,1.5,.25,\nC,2.5,.5,right",
        "node,a,b\n1,0,.5\n2,.25,1.5\n3,.5,2.5",
        "y x\n# measured twice\n.5 0\n1.5 .25\n2.5 .5",
        "r,z\n0,.5\n.25,1.5\n.5,2.5",
        "z,x\n.5,0\n1.5,.25\n2.5,.5",
    ],
)
def test_coordinates_follow_their_header(text):
    assert read_text_array(text, "coordinates").tolist() == XY


@pytest.mark.parametrize("role", ["field", "matrix"])
@pytest.mark.parametrize(
    "text",
    [
        "left,right\n0,20\n45,25",
        "T1 [°C], T2 [°C]\n0,20\n45,25",
        "T,T2\n°C,°C\n0,20\n45,25",
        "a,b\n,°C\n0,20\n45,25",
        "a;b\n1;K\n0;20\n45;25",
        "a,b\n-,-\n0,20\n45,25",
        "a  b\n---  ---\n0 20\n45 25",
        "a,b,remark\n0,20,cold; very\n45,25",
        "a,b,remark\n0,20,7\n45,25,n/a",
        'a,b,why\n0,20,\n45,25,"door, open"',
        "a;why;b\n0;start;20,0\n45;;25",
        "a;b\n０．０;２０\n45;25",
        "0,20,start\n45,25,end",
        "a b remark\n0 20 door open\n45 25",
        "0 20 # start\n45 25",
        "node,a,b\n2,45,25\n1,0,20",
        "Date,2024-05-01\n0.0,20\n45,25",
        "Time history\n0 20\n45 25",
        "Time,0.5\n0 20\n45 25",
        "12, May\n0\t20,0\n45\t25",
        "# time series\n0 20\n45 25",
        "t [°C],t2\n0.0,20\n45,25",
    ],
)
def test_headers_units_and_remarks(text, role):
    assert read_text_array(text, role).tolist() == [[0, 20], [45, 25]]


@pytest.mark.parametrize(
    "title",
    ["Temperature, °C", "Initial state, run 2", "2 nodes", "t", "12, May", "N,S,E,W", "Wall, left"],
)
def test_a_column_with_decimal_commas_stays_one(title):
    assert read_text_array(f"{title}\n20,5\n21,5", "field").tolist() == [[20.5], [21.5]]


def test_a_number_with_words_is_a_title_unless_it_has_a_header():
    assert read_text_array("12, May\n20.5\n21", "field").tolist() == [[20.5], [21]]
    assert read_text_array("T, remark\n12, cold\n21", "field").tolist() == [[12], [21]]


def test_a_first_value_with_words_is_suspected_when_one_is_missing(tmp_path):
    (tmp_path / "g.csv").write_text("about 20.5\n21\n22\n")
    tables = 'grid = { cells = 2 }\nobjective = { gamma = 1, target = { file = "g.csv" } }'
    (tmp_path / "p.toml").write_text(f"time = {{ horizon = 1, steps = 4 }}\n{tables}")
    with pytest.raises(InputError, match=r"one row short.*first value"):
        Solver(Problem.from_file(tmp_path / "p.toml")).solve()


def test_elements_lose_their_own_numbers():
    text = "element,node 1,node 2,node 3\n1,1,2,3\n2,2,3,4"
    assert read_text_array(text, "elements").tolist() == [[1, 2, 3], [2, 3, 4]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,temperature\n0,20.0\n45,25.0", 'time = "time", column = "temperature"'),
        ("t,T\n0,20\n45,25", "column 't' holds times"),
        ("A;Time [s];B\n1;5;2\n1;3;2", r"'Time \[s\]' holds times.*\[\"A\", \"B\"\]"),
        ("# t T1\n0 20\n45 25", "holds times"),
        ("T,T1\ns,K\n0,20\n45,25", "holds times"),
        ("Timestamp,T1\n10:00:00,20\n10:00:45,25", "holds times"),
        ("n/a\n1.0\n2.0", "line 1: 'n/a'"),
        ("T\n2O.5\n1.0", "line 2: '2O.5'"),
        ("y,x\n0.5,\n1.5,", "column 'x' is empty"),
        ("t,T\n# oven cold\n0,20\n45,25", "holds times"),
        ("a,b,why\nn/a,20.0,start\n45,25,end", "line 2: 'n/a'"),
        ("T\n#DIV/0!\n1.0\n2.0", "line 2: '#DIV/0!'"),
        ("a,b\nn/a,n/a\n1.0,2.0", "line 2: 'n/a'"),
        ("a,b\n1.0,n/a\n2.0,n/a", "line 2: 'n/a'"),
        ("a,b\n1.0,20 K\n2.0,30 K", "line 2: '20 K'"),
        ("a,b\n1.0,oops\n2.0,3.0", "line 2: 'oops'"),
        ("y,1.0,2.0\nx,3.0,4.0", "line 1: 'y'"),
        ("node,x\n1,0.5\n1,0.7", "number 1 twice"),
    ],
)
def test_refused_tables(text, cause):
    for role in ("field", "matrix"):
        with pytest.raises(InputError, match=cause):
            read_text_array(text, role)


@pytest.mark.parametrize("separator", [",", " ", ";"])
def test_a_row_takes_no_more_memory_than_a_column(separator):
    def peak(text):
        tracemalloc.start()
        assert read_text_array(text, "field").size == 2000
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    cells = [f"{k:.17e}" for k in range(2000)]
    assert peak(separator.join(cells)) < peak("\n".join(cells))


@pytest.mark.parametrize(
    ("field", "entry", "value"),
    [
        ("real", "1 1 1.5-101", 1.5e-101),
        ("real", "1 1 -1.5+101", -1.5e101),
        ("real", "1 1 1.5D+02", 150),
        ("real", "1 1.0 1.5", 1.5),
        ("real", "+1 +1 +1.5e+00", 1.5),
        ("integer", "1 1 1.5", 1.5),
        ("pattern", "1 1", 1),
    ],
)
def test_matrix_market_entries(field, entry, value):
    text = f"{BANNER.replace('real', field)}1 1 1\n{entry}"
    assert read_market(text).toarray().tolist() == [[value]]


@pytest.mark.parametrize(
    "entry", ["1 1 1.5 2", "1 1", "1 1.5 1", "0 1 1", "1 3 1", "1 1 1.5.2", "1 1 1-2", "1 1 1e"]
)
def test_a_bad_matrix_market_entry_is_refused_with_its_line(entry):
    with pytest.raises(InputError, match=f"line 6: '{entry}'"):
        read_market(f"{BANNER}% note\n2 2 2\n2 2 1\n\n{entry}\n")


@given(
    st.integers(0, 99),
    st.sampled_from([("general", 0), ("symmetric", 1), ("skew-symmetric", -1)]),
    st.sampled_from([np.array, sp.coo_array]),
)
def test_matrix_market_as_scipy_writes_it(seed, symmetry, form):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(4, 4)) * (random.random((4, 4)) < 0.5)
    matrix = matrix + symmetry[1] * matrix.T
    scipy.io.mmwrite(file := io.BytesIO(), form(matrix), precision=17, symmetry=symmetry[0])
    assert np.array_equal(dense(read_market(file.getvalue().decode())), matrix)


def octave(group, name, kind, value=None):
    variable = group.create_group(name)
    variable.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    variable["type"] = np.bytes_(kind)
    if value is None:
        return variable.create_group("value")
    variable["value"] = value


@pytest.mark.filterwarnings("ignore::pint_mpi.SolverWarning")  # that A is triangular
@pytest.mark.parametrize("name", ["A", "A/value", "S", "S/value", "m.K", "m/value/K/value"])
def test_octave_hdf5(tmp_path, name):
    with h5py.File(tmp_path / "m.h5", "w") as file:
        octave(file, "A", "matrix", A.T)
        octave(octave(file, "m", "scalar struct"), "K", "matrix", A.T)
        octave(file, "word", "string", np.int8([[104], [105]]))
        parts = {"cidx": [[0], [2], [3]], "ridx": [[0], [1], [1]], "data": [[2.0], [-1], [1]]}
        octave(file, "S", "sparse matrix").update(parts, nr=2, nc=2, nz=3)
    tables = f'[matrices]\nstiffness = {{ file = "m.h5", name = "{name}" }}\n'
    tables += "[objective]\ngamma = 0.1\ntarget = [1, 0]"
    assert objective(tmp_path, tables) == pytest.approx(0.2750809069, rel=1e-8)
    with pytest.raises(InputError, match="class string"):
        read_array(tmp_path / "m.h5", "word")


def test_octave_text_is_refused_with_the_remedy(tmp_path):
    text = "# name: S\n# type: sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n1 1 2\n"
    (tmp_path / "a.mat").write_text("# Created by Octave 7.3.0\n" + text)
    (tmp_path / "a.gz").write_bytes(gzip.compress(text.encode()))
    for name in ("a.mat", "a.gz"):
        with pytest.raises(InputError, match="save -v7"):
            read_array(tmp_path / name, "S")


def test_matlab_73_structs_and_objects(tmp_path):
    def put(name, kind, value):
        file[name] = value
        file[name].attrs["MATLAB_class"] = np.bytes_(kind)

    kinds = ("table", "datetime", "string", "categorical", "char", "cell")
    with h5py.File(path := tmp_path / "m.mat", "w", userblock_size=512) as file:
        put("model/part/K", "double", A.T)
        put("#refs#/a", "double", A)
        for group in ("model", "model/part"):
            file[group].attrs["MATLAB_class"] = np.bytes_("struct")
        for kind in kinds:
            put(f"my_{kind}", kind, np.uint32([[0xDD000000, 2, 1, 1, 1, 1]]))
    for name in (None, "model/part/K", "model.part.K"):
        assert np.array_equal(read_array(path, name), A)
    for kind in kinds:
        with pytest.raises(InputError, match=f"class {kind}"):
            read_array(path, f"my_{kind}")


def matlab_object(name, kind):
    """A variable of MATLAB's opaque class, 17, as a v7 file holds it."""

    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    def flags(code):
        return element(6, struct.pack("<II", code, 0))

    handle = flags(13) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"")
    handle += element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    words = b"".join(element(1, word) for word in (name, b"MCOS", kind))
    return element(14, flags(17) + words + element(14, handle))


def test_matlab_7_structs_beside_objects(tmp_path):
    variables = {"model": {"K": sp.csc_array(A), "part": {"M": A}, "note": "hi"}, "A": A}
    scipy.io.savemat(file := io.BytesIO(), variables)
    raw = file.getvalue()
    (path := tmp_path / "m.mat").write_bytes(
        raw[:128] + matlab_object(b"log", b"table") + raw[128:]
    )
    for name in ("A", "model/K", "model.part.M"):
        assert np.array_equal(dense(read_array(path, name)), A)
    causes = {"log": "class table", "model/note": "class char", "model": "model/K, model/part/M, A"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_array(path, name)


@pytest.mark.parametrize(
    "write",
    [
        np.save,
        np.savez,
        np.savetxt,
        scipy.io.mmwrite,
        lambda file, array: scipy.io.savemat(file, {"A": array}),
        lambda file, array: h5py.File(file, "w").create_dataset("A", data=array).file.close(),
    ],
)
@pytest.mark.parametrize("name", ["model.A", "model", "model.csv", "model.mat"])
def test_a_format_is_known_by_its_content(tmp_path, write, name):
    write(file := io.BytesIO(), A.T @ A)
    (tmp_path / name).write_bytes(file.getvalue())
    assert np.array_equal(read_array(tmp_path / name), A.T @ A)


def test_hdf5_links(tmp_path):
    with h5py.File(path := tmp_path / "m.h5", "w") as file:
        file["runs/one/A"] = A
        links = {"K": "/runs/one/A", "latest": "/runs/one", "gone": "/none", "runs/top": "/"}
        file.update({name: h5py.SoftLink(target) for name, target in links.items()})
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["B"] = h5py.ExternalLink("m.h5", "/runs/one/A")
    for name in (None, "K", "latest/A", "/runs/one/A"):
        assert np.array_equal(read_array(path, name), A)
    assert np.array_equal(read_array(tmp_path / "other.h5"), A)
    with pytest.raises(InputError, match="no array 'gone'"):
        read_array(path, "gone")


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    solution = Solver(Problem(Grid([4]), horizon=1, steps=2, gamma=1, target=1)).solve()
    solution.save(path := tmp_path_factory.mktemp("open") / "result.h5")
    return path, solution.state


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
def test_a_file_that_is_open_here(result, mode, locking):
    path, state = result
    with h5py.File(path, mode, locking=locking) as file:
        assert np.array_equal(Solution.load(path).state, state)
        assert np.array_equal(read_array(path, "state"), state)
        assert np.array_equal(file["state"], state)


def test_a_file_that_another_process_has_open(result):
    path, state = result
    code = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as holder:
        holder.stdout.readline()
        assert np.array_equal(Solution.load(path).state, state)
        assert np.array_equal(read_array(path, "state"), state)
        holder.communicate(b"\n")


@pytest.mark.parametrize("size", [20_000, 2_000_000_000])
def test_a_shape_that_is_only_declared_costs_nothing(tmp_path, size):
    header = {"descr": "<f8", "fortran_order": True, "shape": (size, size)}
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(tmp_path / "a.npy", "A.npy")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("A", (size, size), "f4", chunks=(100, 100))
    (tmp_path / "a.mtx").write_text(f"{BANNER.replace('coordinate', 'array')}{size} {size}\n1\n")
    (tmp_path / "b.mtx").write_text(f"{BANNER}2 2 {size**2}\n1 1 1\n")
    paths = list(tmp_path.iterdir())
    symmetric = BANNER.replace("general", "symmetric")
    (tmp_path / "sparse.mtx").write_text(f"{symmetric}{size} {size} 1\n2 1 1\n")
    tracemalloc.start()
    for path in paths:
        with pytest.raises(InputError, match=r"declares|calls for|GB"):
            dense(read_array(path))
    assert read_array(tmp_path / "sparse.mtx").shape == (size, size)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7
