"""Array files, as people save them."""

import contextlib
import gzip
import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from pint_mpi import InputError
from pint_mpi._problem.dense import dense
from pint_mpi._storage.arrays import read_array
from pint_mpi._storage.tables import parse_table
from pint_mpi._storage.text import decode

TABLES = arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(-1e30, 1e30))


def save_matlab_73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        if sp.issparse(array):
            group, columns = file.create_group("A"), sp.csc_array(array)
            group.attrs["MATLAB_sparse"] = np.uint64(array.shape[0])
            group["data"], group["ir"] = columns.data, columns.indices.astype(np.uint64)
            group["jc"] = columns.indptr.astype(np.uint64)
        else:
            file["A"] = array.T
        file["A"].attrs["MATLAB_class"] = np.bytes_("double")


def save_hdf5(path, array):
    with h5py.File(path, "w") as file:
        file["group/A"] = array


def save_gzip(path, array):
    with gzip.open(path, "wb") as file:
        scipy.io.mmwrite(file, sp.coo_array(array), precision=17)


WRITERS = {
    "plain.npy": np.save,
    "fortran.npy": lambda path, a: np.save(path, np.asfortranarray(a, ">f8")),
    "dense.npz": lambda path, a: np.savez(path, A=a),
    "fortran.npz": lambda path, a: np.savez(path, A=np.asfortranarray(a)),
    "packed.npz": lambda path, a: np.savez_compressed(path, A=a),
    "sparse.npz": lambda path, a: sp.save_npz(path, sp.csr_array(a)),
    "dense.mtx": lambda path, a: scipy.io.mmwrite(path, a, precision=17),
    "sparse.mtx.gz": save_gzip,
    "dense.mat": lambda path, a: scipy.io.savemat(path, {"A": a}),
    "sparse.mat": lambda path, a: scipy.io.savemat(path, {"A": sp.csc_array(a)}),
    "dense73.mat": save_matlab_73,
    "sparse73.mat": lambda path, a: save_matlab_73(path, sp.csc_array(a)),
    "plain.h5": save_hdf5,
    "plain.csv": lambda path, a: np.savetxt(path, a, delimiter=","),
    "plain.txt": np.savetxt,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("arrays")


@given(TABLES, st.sampled_from(list(WRITERS)))
def test_every_format_gives_the_array_back(folder, array, name):
    WRITERS[name](folder / name, array)
    assert np.array_equal(dense(read_array(folder / name, scale=-2)), -2 * array)


@pytest.mark.parametrize(
    "name", ["plain.npy", "dense.npz", "packed.npz", "plain.h5", "dense73.mat"]
)
def test_a_few_rows_are_read_without_the_rest(folder, name):
    array = np.arange(4e6).reshape(400, 100, 100)
    WRITERS[name](folder / name, array)
    tracemalloc.start()
    rows = read_array(folder / name)[3:7]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(rows, array[3:7])
    assert peak < array.nbytes / 10


@given(st.sampled_from(list(WRITERS)), st.floats(0, 1))
def test_a_truncated_file_is_refused_or_has_another_shape(folder, name, share):
    array = np.arange(12.0).reshape(4, 3) + 1
    WRITERS[name](path := folder / name, array)
    path.write_bytes(path.read_bytes()[: int(0.9 * share * path.stat().st_size)])
    with contextlib.suppress(InputError):
        assert dense(read_array(path)).shape != array.shape


@given(
    TABLES,
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(
        [(",", "."), (", ", "."), (" ", "."), ("\t", "."), (";", ","), ("\t", ","), (" ", ",")]
    ),
    st.sampled_from([[], ["Température, °C"], ["Run no. 12 of 2024", "", "# a note"]]),
    st.booleans(),
)
def test_tables_as_spreadsheets_save_them(array, encoding, newline, marks, title, header):
    separator, decimal = marks
    lines = [separator.join(f"{v:.17e}".replace(".", decimal) for v in row) for row in array]
    header = [separator.join(f"T{k}" for k in range(array.shape[1]))] * header
    text = newline.join([*title, *header, *lines[:1], separator * 2, *lines[1:], "", ""])
    assert np.array_equal(parse_table(decode(text.encode(encoding)), "decimal").values, array)


@given(st.text('01,;.e-\t\n "a#', max_size=30))
def test_any_text_is_a_table_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert parse_table(text).values.ndim == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5\n2,5", "line 1.*two numbers, or one"),
        ("1.234,5;2", "'1.234,5'.*one decimal mark"),
        ("1.234;2\n3;4.000", "group thousands"),
        ("1,234\t2", "group thousands"),
        ("1.0,2.0\n3.0", "line 2 has 1 values"),
        ("1.0,,2.0", "empty"),
        ("1.0,2.O,3.0\n1.0,2.0,3.0", "line 1: '2.O' is not a number"),
        ("1.0\nn/a\n2.0", "line 2"),
        ("1.0,2.0\n#DIV/0!,3.0", "line 2: '#DIV/0!'"),
        ("#N/A;2;3\n1;2;3", "line 1: '#N/A'"),
        ("just words", "no line"),
    ],
)
def test_ambiguous_tables_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_table(text)


def test_matrix_market_symmetry_and_decimal_commas(tmp_path):
    path, banner = (
        tmp_path / "a.mtx",
        "%%MatrixMarket matrix coordinate real symmetric\r\n% é\r\n\r\n",
    )
    path.write_text(banner + "2 2 2\r\n1 1 4\r\n2 1 -1.5", encoding="utf-16")
    assert read_array(path).toarray().tolist() == [[4, -1.5], [-1.5, 0]]
    for body, cause in (
        ("2 2 2\n1 2 1\n2 1 1", "both triangles"),
        ("1 1 1\n1 1 2,5", "decimal points"),
    ):
        path.write_text(banner + body)
        with pytest.raises(InputError, match=cause):
            read_array(path)


def test_what_is_not_real_numbers_is_refused(tmp_path):
    objects = np.array([{}], object)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", objects)
    (tmp_path / "b.npy").write_bytes(pickle.dumps([1.0]))
    np.save(tmp_path / "c.npy", [1j])
    np.savez(tmp_path / "d.npz", one=[1], two=[2])
    np.savez(tmp_path / "e.npz", format="csr", shape=[1, 1], data=[1.0], indices=[7], indptr=[0, 1])
    causes = dict.fromkeys(("a.npy", "a.npz", "b.npy"), "pickle")
    causes |= {
        "c.npy": "complex",
        "d.npz": "one, two; choose",
        "e.npz": "cannot read",
        "f.npy": "No such",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_array(tmp_path / name)
