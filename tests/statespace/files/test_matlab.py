import struct
import sys
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from statespace import (
    InputError,
    LTISystem,
    StateSpaceError,
    StateSpaceWarning,
    TooLargeError,
    load,
)
from tests.statespace.files.writers import (
    MATLAB_WRITERS,
    MATRICES,
    SPARSE,
    SYSTEM,
    A,
    B,
    C,
    write_v6,
    write_v7,
    write_v73,
)

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.mat"


def element(kind, body, order="<"):
    return struct.pack(order + "II", kind, len(body)) + body + bytes(-len(body) % 8)


def version_5(*variables, order="<"):
    return b"MATLAB 5.0".ljust(124) + struct.pack(order + "HH", 0x100, 0x4D49) + b"".join(variables)


@pytest.mark.parametrize("write", MATLAB_WRITERS)
@pytest.mark.parametrize("matrices", [MATRICES, SPARSE], ids=["dense", "sparse"])
def test_every_version_gives_the_same_system(path, write, matrices):
    write(path, matrices)
    system = load(path)
    assert system == SYSTEM
    assert sp.issparse(system.A) == sp.issparse(matrices["A"])


@pytest.mark.parametrize("write", MATLAB_WRITERS)
@pytest.mark.parametrize("D", [np.zeros((0, 0)), sp.csc_array((3, 2)), 0.0])
def test_empty_and_zero_matrices(path, write, D):
    write(path, {"A": A, "B": B, "C": C, "D": D, "E": np.zeros((0, 0)), "Ts": np.zeros((0, 0))})
    assert load(path) == LTISystem(A, B, C)


@pytest.mark.parametrize("write", MATLAB_WRITERS[1:])
def test_nested_struct_with_small_letters(path, write):
    write(path, {"run": {"plant": {name.lower(): SPARSE[name] for name in SPARSE}}, "x": 1.0})
    assert load(path) == SYSTEM


@pytest.mark.parametrize("write", MATLAB_WRITERS)
def test_integer_storage_does_not_overflow(path, write):
    write(path, {"A": np.diag([-1, -2]).astype("i2"), "B": np.array([[200], [100]], "u1")})
    with pytest.warns(StateSpaceWarning, match="C = Bᵀ"):
        system = load(path)
    assert system.h2_norm() == pytest.approx(33040.379336, abs=1e-6)


def test_step_response_of_an_integer_file(path):
    write_v6(path, {"A": -4, "B": 2, "C": 1})
    assert load(path).step_response([0, 0.25]).outputs[-1].item() == pytest.approx(0.316060279)


@pytest.mark.parametrize("write", MATLAB_WRITERS)
@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
def test_complex_storage(path, write, storage):
    write(path, MATRICES | {"A": storage(A + 0j)})
    assert load(path) == SYSTEM
    write(path, MATRICES | {"A": storage(A * (1 + 1e-3j))})
    with pytest.raises(InputError, match="A has a non-zero imaginary part"):
        load(path)


def test_big_endian(path):
    def variable(name):
        parts = [
            element(6, struct.pack(">II", 6, 0), ">"),
            element(5, struct.pack(">ii", *MATRICES[name].shape), ">"),
            element(1, name.encode(), ">"),
            element(9, MATRICES[name].astype(">f8").tobytes("F"), ">"),
        ]
        return element(14, b"".join(parts), ">")

    path.write_bytes(version_5(*map(variable, MATRICES), order=">"))
    assert load(path) == SYSTEM


def test_files_that_octave_wrote():
    for name in ("octave_v4.mat", "octave_v7.mat"):
        assert load(FIXTURES / name) == LTISystem(**MATRICES, dt=0.5)
    assert load(FIXTURES / "octave_v6_struct.mat") == LTISystem(A, B, C)


def test_sparse_logical_matrix_from_octave():
    system = load(FIXTURES / "octave_v7.mat", A=-np.eye(2), B=[1, 1], C="flags", D=None, E=None)
    assert system.C.tolist() == [[1, 0]]


def test_saved_ss_object(path):
    names = b"".join(element(1, text) for text in (b"sys", b"MCOS", b"ss"))
    path.write_bytes(version_5(element(14, element(6, struct.pack("<II", 17, 0)) + names)))
    with pytest.raises(InputError, match=r"sys is an opaque MATLAB object of class 'ss'.*dssdata"):
        load(path)
    write_v73(path, {"sys": np.ones((6, 1), "u4")})
    with h5py.File(path, "r+") as file:
        file["sys"].attrs["MATLAB_class"] = np.bytes_("ss")
    with pytest.raises(InputError, match=r"sys is an opaque MATLAB object of class 'ss'.*dssdata"):
        load(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"MATLAB 5.0 MAT-file", "truncated"),
        (b"# Created by Octave 7.3.0\n# name: A\n", "save -v7"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"<html>Not found</html>", "not a MATLAB or .npz file"),
    ],
)
def test_other_content_is_named(path, content, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        load(path)


def test_absurd_sizes_are_refused_before_allocation(path, monkeypatch):
    write_v73(path, {"B": B, "C": C})
    with h5py.File(path, "r+") as file:
        node = file.create_dataset("A", (10**7, 10**7), "f8", chunks=(10, 10))
        node.attrs["MATLAB_class"] = np.bytes_("double")
    with pytest.raises(TooLargeError, match=r"10,000,000×10,000,000.*GiB"):
        load(path)

    write_v6(path, MATRICES | {"B": sp.csc_array((10**9, 1))})
    with pytest.raises(InputError, match="B is 1000000000×1, but must be 4×1"):
        load(path)

    monkeypatch.setattr("statespace.solvers.runtime.memory.machine_memory", lambda: 2.0**30)
    path.write_bytes(version_5(element(15, zlib.compress(struct.pack("<II", 14, 2**32 - 8)))))
    with pytest.raises(TooLargeError, match="compressed variable"):
        load(path)


def test_a_vast_variable_that_is_not_needed_is_not_read(path):
    write_v73(path, MATRICES)
    with h5py.File(path, "r+") as file:
        node = file.create_dataset("snapshots", (10**7, 10**7), "f8", chunks=(10, 10))
        node.attrs["MATLAB_class"] = np.bytes_("double")
    assert load(path) == SYSTEM


def test_links_to_other_files_are_not_followed(path, tmp_path):
    write_v73(tmp_path / "other.mat", MATRICES)
    write_v73(path, {"B": B, "C": C})
    with h5py.File(path, "r+") as file:
        file["A"] = h5py.ExternalLink(str(tmp_path / "other.mat"), "A")
    with pytest.raises(InputError, match="link"):
        load(path)


def test_missing_h5py_names_the_extra(path, monkeypatch):
    write_v73(path, MATRICES)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(StateSpaceError, match="extra 'hdf5'"):
        load(path)
    write_v7(path, MATRICES)
    assert load(path) == SYSTEM


@pytest.mark.filterwarnings("ignore:.*C = B")
def test_benchmark_files_agree_with_scipy(models_folder):
    for file in models_folder.glob("*.mat"):
        stored = scipy.io.loadmat(file, variable_names=["A", "B", "C", "E", "Ts"])
        C, dt = stored.get("C", stored["B"].T), stored["Ts"].item() if "Ts" in stored else None
        assert load(file) == LTISystem(stored["A"], stored["B"], C, E=stored.get("E"), dt=dt)
