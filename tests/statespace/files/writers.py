"""Files as other programs write them, made without the code under test."""

import h5py
import numpy as np
import scipy.io
import scipy.sparse as sp

from statespace import LTISystem

# No two sizes are equal and nothing is symmetric, so a transpose or a mix-up always shows.
A = np.array([[-1.5, 0.25, 0, 0], [0, -2.125, 150, 0], [0, 0, -3, 0.5], [1e-3, 0, 0, -4.75]])
B = np.array([[1.5, 0], [0, -2], [0.125, 3], [0, 1]])
C = np.array([[1, 0, -0.5, 0], [0, 2.25, 0, 0], [0, 0, 7, 1]])
D = np.array([[0, 0.5], [0, 0], [-1, 0]])
E = np.array([[2, 0.5, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0.25, 4]])
MATRICES = {"A": A, "B": B, "C": C, "D": D, "E": E}
SPARSE = MATRICES | {name: sp.csc_array(MATRICES[name]) for name in "ABE"}
SYSTEM = LTISystem(**MATRICES)


def matrices_of(system):
    return {name: getattr(system, name) for name in "ABCDE" if getattr(system, name) is not None}


def write_v4(path, variables):
    scipy.io.savemat(path, variables, format="4")


def write_v6(path, variables):
    scipy.io.savemat(path, variables)


def write_v7(path, variables):
    scipy.io.savemat(path, variables, do_compression=True)


def write_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _write_node(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\x00\x02IM")


def _write_node(parent, name, value):
    matlab_class = "double"
    if isinstance(value, dict):
        node, matlab_class = parent.create_group(name), "struct"
        for field, entry in value.items():
            _write_node(node, field, entry)
    elif sp.issparse(value):
        node = parent.create_group(name)
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["jc"] = value.indptr.astype("u8")
        if value.nnz:
            node["data"], node["ir"] = value.data, value.indices.astype("u8")
    elif np.size(value) == 0:
        node = parent.create_dataset(name, data=np.array(value.shape, "u8"))
        node.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        value = np.atleast_2d(value).T
        if np.iscomplexobj(value):
            value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
        node = parent.create_dataset(name, data=value, compression="gzip")
    node.attrs["MATLAB_class"] = np.bytes_(matlab_class)


def write_market(folder, variables, pattern="{}.mtx"):
    for name, value in variables.items():
        with open(folder / pattern.format(name), "wb") as file:
            scipy.io.mmwrite(file, value if sp.issparse(value) else np.atleast_2d(value))


def write_csv(folder, variables, pattern="{}.csv"):
    for name, value in variables.items():
        value = value.toarray() if sp.issparse(value) else np.atleast_2d(value)
        np.savetxt(folder / pattern.format(name), value, fmt="%.17g", delimiter=",")


MATLAB_WRITERS = [write_v4, write_v6, write_v7, write_v73]
