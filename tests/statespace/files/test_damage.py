"""A damaged file ends in a system or in one of our errors; with checksums, in no wrong system."""

import gzip
import random

import pytest

from statespace import InputError, load, save
from tests.statespace.files import writers
from tests.statespace.files.examples import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::statespace.StateSpaceWarning")


def damaged_copies(content, count):
    generator = random.Random(0)
    # HDF5 files are mostly padding, where damage would test nothing.
    live = [k for k in range(len(content)) if any(content[max(k - 4, 0) : k + 4])]
    for _ in range(count // 4):
        yield content[: generator.randrange(len(content))]
    for _ in range(count - count // 4):
        copy = bytearray(content)
        for place in generator.sample(live, generator.choice([1, 1, 2, 5])):
            copy[place] = generator.choice(
                [0, 255, 127, generator.randrange(256), generator.choice(b'019,;.-e "\t\n%#')]
            )
        yield copy


def survivors(file, count=200):
    """The systems that still load. Any error but ours fails the test."""
    systems = []
    for content in damaged_copies(file.read_bytes(), count):
        file.write_bytes(content)
        try:
            systems.append(load(file))
        except InputError as error:
            assert file.name in str(error)
    assert len(systems) < count
    return systems


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("name", EXAMPLES)
def test_saved_files_never_load_wrong(tmp_path, name, suffix):
    save(tmp_path / f"model{suffix}", EXAMPLES[name])
    assert all(system == EXAMPLES[name] for system in survivors(tmp_path / f"model{suffix}"))


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_saved_mat_file_cut_between_variables_is_refused(tmp_path, name):
    file = tmp_path / "model.mat"
    save(file, EXAMPLES[name])
    content, end = file.read_bytes(), 128
    while end < len(content):
        file.write_bytes(content[:end])
        with pytest.raises(InputError):
            load(file)
        end += 8 + int.from_bytes(content[end + 4 : end + 8], "little")


@pytest.mark.parametrize("write", writers.MATLAB_WRITERS)
def test_matlab_files(tmp_path, write):
    variables = writers.SPARSE | {"Ts": 0.5}
    write(tmp_path / "model.mat", variables if write is writers.write_v4 else {"s": variables})
    survivors(tmp_path / "model.mat")


@pytest.mark.parametrize("name", ["A", "C"])
@pytest.mark.parametrize("write", [writers.write_market, writers.write_csv])
def test_text_files(tmp_path, write, name):
    write(tmp_path, writers.SPARSE, "model.{}")
    survivors(tmp_path / f"model.{name}")


def test_gzipped_files_never_load_wrong(tmp_path):
    writers.write_market(tmp_path, writers.SPARSE, "model.{}")
    file = tmp_path / "model.A"
    file.write_bytes(gzip.compress(file.read_bytes(), mtime=0))
    assert all(system == writers.SYSTEM for system in survivors(file))
