import tracemalloc

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from asfest.io import recording
from asfest.io.layout.roles import Layout
from asfest.io.opening import open_recording
from asfest.model.covariance import sample_covariance


def test_numbered_variables_are_pooled_in_their_order(tmp_path, draw, read, assert_reads_as):
    frames = np.stack([draw(8, 20) for _ in range(11)])
    contents = {f"frame_{n}": frames[n - 1] for n in sorted(range(1, 12), key=str)}
    savemat(tmp_path / "y.mat", {**contents, "frame_times": np.arange(11.0)})
    with pytest.raises(ValueError, match=r"--variable 'frame_\*' pools"):
        read(tmp_path / "y.mat")
    assert_reads_as(tmp_path / "y.mat", np.hstack(frames), variable="frame_*")
    assert_reads_as(tmp_path / "y.mat", frames, variable="frame_*", batch_axes=[-1])
    assert_reads_as(tmp_path / "y.mat", frames[:9], variable="frame_?", batch_axes=[2])


def test_a_pattern_reaches_into_groups_and_joins_parts(tmp_path, y, assert_reads_as):
    with h5py.File(tmp_path / "y.h5", "w") as file:
        for number, half in enumerate(np.split(y, 2, axis=1)):
            file[f"run{number}/iq"] = np.stack([half.real, half.imag], axis=-1)
    assert_reads_as(tmp_path / "y.h5", y, variable="run*/iq")


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("storage", "CF")
def test_files_of_different_lengths_come_end_to_end(saved, y, load, monkeypatch, transpose, storage):
    monkeypatch.setattr(recording, "_BLOCK_VALUES", 12 * 4)
    pieces = np.split(y, [5, 23], axis=1)
    paths = [saved((p.T if transpose else p).copy(storage), f"{n}.npy") for n, p in enumerate(pieces)]
    with open_recording(paths, Layout()) as opened:
        (blocks,) = map(list, opened.runs())
    assert opened.pooled_shape == (3, 18)
    np.testing.assert_array_equal(np.hstack([block.values[0][:, block.valid[0]] for block in blocks]), y)
    assert sum(block.dropped + block.empty for block in blocks) == 0
    users = load(paths, batch_axes=[-1])
    assert users.counts.tolist() == [5, 18, 7]
    np.testing.assert_allclose(users.covariance, [sample_covariance(piece) for piece in pieces])


def test_one_file_an_antenna_goes_by_number_unless_the_user_chose_an_order(saved, y, read, assert_reads_as):
    paths = [saved(row, f"ant{m + 1}.npy") for m, row in enumerate(y)]
    assert_reads_as(sorted(paths), y, antennas=12)
    assert_reads_as(sorted(paths), y, antennas=1)
    assert_reads_as([paths[2], paths[0], paths[1]], y[[2, 0, 1]], antennas=1)
    saved(y[0, :-1], "ant1.npy")
    with pytest.raises(ValueError, match="must be equal"):
        read(paths, antennas=1)


def test_matrices_named_as_antennas_are_not_assumed_to_be_frames(saved, y, read, assert_reads_as):
    paths = [saved(row.reshape(5, 6), f"rx{m}.npy") for m, row in enumerate(y[:4])]
    with pytest.raises(ValueError, match=r"--antenna-axis 2 \(M = 4\)"):
        read(paths)
    assert_reads_as(paths, y[:4], antennas=4)


def test_one_file_a_snapshot(saved, y, assert_reads_as):
    assert_reads_as([saved(column, f"{t}.npy") for t, column in enumerate(y.T)], y)


def test_unlike_files_are_refused(tmp_path, saved, y, read):
    first = saved(y, "a.npy")
    for other, message in [(y[:8], "only T may differ"), (y[0], "too unlike"), (y.real, "too unlike")]:
        with pytest.raises(ValueError, match=message):
            read([first, saved(other, "b.npy")], antenna_axis=0)
    with pytest.raises(ValueError, match="only T may differ"):
        read([first, saved(y[:8], "b.npy")])
    paths = [tmp_path / "a.mat", tmp_path / "b.mat"]
    for path, spacing in zip(paths, (0.4, 0.5), strict=True):
        savemat(path, {"Y": y, "spacing_wavelengths": spacing})
    with pytest.raises(ValueError, match="spacing_wavelengths"):
        read(paths)
    with pytest.raises(ValueError, match=r"a\.mat: the file has no numeric array 'H'"):
        read(paths, variable="H")


def test_covariances_in_several_files_add_their_snapshots(tmp_path, y, read, assert_reads_as):
    paths = [tmp_path / "a.mat", tmp_path / "b.mat"]
    for path, half in zip(paths, np.split(y, 2, axis=1), strict=True):
        savemat(path, {"R": sample_covariance(half), "T": 15})
    assert_reads_as(paths, y)
    savemat(paths[1], {"R": sample_covariance(y), "T": 30})
    with pytest.raises(ValueError, match="differ in T"):
        read(paths)


def test_many_files_are_never_held_together(tmp_path, rng, read, monkeypatch):
    monkeypatch.setattr(recording, "_BLOCK_VALUES", 2**12)
    values = rng.standard_normal((8, 4000)).view(complex)
    paths = [tmp_path / f"{n}.mat" for n in range(40)]
    for path in paths:
        savemat(path, {"Y": values})
    tracemalloc.start()
    _, count = read(paths, antennas=8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 40 * 2000
    assert peak < 40 * values.nbytes / 5
