import itertools

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from asfest.io import recording
from asfest.io.layout.roles import Layout
from asfest.io.opening import open_recording
from asfest.model.covariance import sample_covariance


@pytest.mark.parametrize("size", [(32, 100), (32, 32), (32, 8), (16, 3000), (32, 1)])
def test_antennas_in_rows_need_no_flag(saved, draw, assert_reads_as, size):
    y = draw(*size)
    assert_reads_as(saved(y), y)


@pytest.mark.parametrize("size", [(32, 100), (32, 32), (16, 3000), (32, 1)])
def test_antennas_in_columns_need_no_flag(saved, draw, assert_reads_as, size):
    y = draw(*size)
    assert_reads_as(saved(y.T), y)


def test_an_unclear_axis_stops_with_the_choices(saved, draw, read, rng):
    noise = rng.standard_normal((40, 40)).view(complex)
    for values, choices in [(noise, (40, 20)), (draw(64, 16).T, (16, 64))]:
        message = r"--antenna-axis 0 \(M = {}\) or --antenna-axis 1 \(M = {}\)".format(*choices)
        with pytest.raises(ValueError, match=message):
            read(saved(values))


def test_a_stated_antenna_count_settles_the_axis(tmp_path, draw, assert_reads_as):
    y = draw(64, 16)
    savemat(tmp_path / "y.mat", {"Y": y.T, "M": 64})
    assert_reads_as(tmp_path / "y.mat", y)


@pytest.mark.parametrize("order", list(itertools.permutations(range(4))))
@pytest.mark.parametrize("storage", "CF")
def test_axes_may_come_in_any_order(saved, draw, assert_reads_as, monkeypatch, order, storage):
    users = draw(12, 3 * 4 * 5).reshape(12, 3, 4, 5).swapaxes(0, 1)
    path = saved(users.transpose(order).copy(storage))
    monkeypatch.setattr(recording, "_BLOCK_VALUES", 2 * 12 * 12)
    assert_reads_as(path, users.swapaxes(0, 1).reshape(12, 60))
    assert_reads_as(
        path, users.reshape(3, 12, 20), antenna_axis=order.index(1) - 4, batch_axes=[order.index(0)]
    )


def test_two_batch_axes_keep_their_order(saved, draw, assert_reads_as, monkeypatch):
    users = draw(12, 60).reshape(12, 3, 4, 5)
    monkeypatch.setattr(recording, "_BLOCK_VALUES", 3 * 12 * 12)
    assert_reads_as(saved(users), users.transpose(1, 2, 0, 3), antenna_axis=0, batch_axes=[2, 1])


def test_a_covariance_needs_its_snapshot_count(tmp_path, saved, y, read, assert_reads_as):
    covariance = sample_covariance(y)
    with pytest.raises(ValueError, match="--n-snapshots"):
        read(saved(covariance))
    assert_reads_as(saved(covariance), y, n_snapshots=30)
    assert_reads_as(saved(covariance), y.conj(), n_snapshots=30, conjugate=True)
    savemat(tmp_path / "r.mat", {"R": covariance, "T": 30.0})
    assert_reads_as(tmp_path / "r.mat", y)
    with h5py.File(tmp_path / "r.h5", "w") as file:
        file.create_dataset("R", data=covariance).attrs["n_snapshots"] = 30
    assert_reads_as(tmp_path / "r.h5", y)
    with pytest.raises(ValueError, match="not Hermitian"):
        read(saved(y), n_snapshots=30)


def test_a_covariance_with_nan_is_not_taken_for_snapshots(saved, y, read):
    covariance = sample_covariance(y)
    covariance[3, 4] = np.nan
    with pytest.raises(ValueError, match="NaN or infinity in the covariance"):
        read(saved(covariance), n_snapshots=30)


def test_a_stack_of_covariances_is_pooled_or_kept(saved, y, assert_reads_as):
    users = np.stack(np.split(y, 3, axis=1))
    path = saved(np.moveaxis(sample_covariance(users), 0, -1))
    assert_reads_as(path, y, n_snapshots=10)
    assert_reads_as(path, users, n_snapshots=10, batch_axes=[2])


def test_several_arrays_stop_with_their_names(tmp_path, y, read, assert_reads_as):
    savemat(tmp_path / "y.mat", {"up": y, "data": {"down": 2 * y}})
    with pytest.raises(ValueError, match=r"--variable among up \(12, 30\), data.down \(12, 30\)"):
        read(tmp_path / "y.mat")
    with pytest.raises(ValueError, match=r"no numeric array 'side'.* up "):
        read(tmp_path / "y.mat", variable="side")
    for name in ("data.down", "down", "/data/down", "data"):
        assert_reads_as(tmp_path / "y.mat", 2 * y, variable=name)


def test_each_user_loses_only_its_own_bad_snapshots(saved, y, read):
    users = np.stack([y, y, y])
    users[1, 4, :2] = np.nan, np.inf
    covariance, counts = read(saved(users), batch_axes=[0])
    assert counts.tolist() == [30, 28, 30]
    np.testing.assert_allclose(covariance[1], sample_covariance(y[:, 2:]))
    np.testing.assert_allclose(covariance[2], sample_covariance(y))


def test_an_antenna_with_nothing_but_nan_is_read_as_dead(saved, y, read, assert_reads_as):
    y[5] = np.nan
    assert_reads_as(saved(y), np.nan_to_num(y))
    y[:7] = np.nan
    with pytest.raises(ValueError, match="every snapshot"):
        read(saved(y))


@pytest.mark.parametrize("axis", range(3))
def test_real_and_imaginary_parts_may_lie_along_any_axis(saved, y, assert_reads_as, axis):
    assert_reads_as(saved(np.stack([y.real, y.imag], axis)), y)


def test_a_loop_counter_is_not_the_antenna_count(tmp_path, y, assert_reads_as):
    savemat(tmp_path / "y.mat", {"Y": y, "m": 30})
    assert_reads_as(tmp_path / "y.mat", y)


@pytest.mark.parametrize(
    ("shape", "layout", "message"),
    [
        ((4, 9), {"antenna_axis": 2}, "axes 0 to 1"),
        ((4, 9), {"antenna_axis": 0, "batch_axes": [-2]}, "both"),
        ((1, 9), {"antenna_axis": 0}, "M = 1,"),
        ((3000, 2), {"antenna_axis": 0}, "2048 antennas"),
        ((3000,), {}, "2048 antennas"),
        ((4, 0), {}, "no numeric array"),
    ],
)
def test_impossible_layouts_are_refused(saved, read, shape, layout, message):
    with pytest.raises(ValueError, match=message):
        read(saved(np.ones(shape, dtype=complex)), **layout)


STACKINGS = {
    "first": lambda r: np.stack([r.real, r.imag]),
    "channels": lambda r: np.stack([r.real, r.imag], axis=-3),
    "with the phase": lambda r: np.stack([r.real, r.imag, np.angle(r)], axis=-1),
    "below": lambda r: np.concatenate([r.real, r.imag], axis=-2),
    "beside": lambda r: np.concatenate([r.real, r.imag], axis=-1),
    "in turns": lambda r: r.view(float),
    "composite": lambda r: np.block([[r.real, -r.imag], [r.imag, r.real]]),
}


@pytest.mark.parametrize("stacking", STACKINGS)
@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_covariance_may_be_stacked_as_real_numbers(saved, y, read, assert_reads_as, stacking, count):
    covariance = np.squeeze(sample_covariance(np.stack(np.split(y, count, axis=1))))
    path = saved(STACKINGS[stacking](np.ascontiguousarray(covariance)))
    assert_reads_as(path, y, n_snapshots=30 // count)
    with pytest.raises(ValueError, match="is a covariance"):
        read(path)


def test_a_real_covariance_stays_real(saved, y, assert_reads_as):
    assert_reads_as(saved(sample_covariance(y.real).real), y.real, n_snapshots=30)
    assert_reads_as(saved(np.eye(12)), np.sqrt(12) * np.eye(12), n_snapshots=12)


@pytest.mark.parametrize("block", [2**20, 12 * 4])
def test_blank_snapshots_are_no_samples(saved, y, assert_reads_as, monkeypatch, block):
    monkeypatch.setattr(recording, "_BLOCK_VALUES", block)
    buffer = np.pad(y, [(0, 0), (10, 200)])
    assert assert_reads_as(saved(buffer), y).empty == 210
    assert assert_reads_as(saved(buffer.T), y).empty == 210


def test_a_silent_user_is_passed_on_and_coarse_samples_keep_their_zeros(saved, y, rng, assert_reads_as):
    users = np.stack([y, 0 * y])
    assert_reads_as(saved(users), users, batch_axes=[0], antenna_axis=1)
    coarse = np.round(0.5 * rng.standard_normal((2, 2000))).view(complex)
    assert not coarse.any(axis=0).all()
    assert_reads_as(saved(coarse), coarse)


def test_a_run_of_several_recordings_is_one_block(saved, draw, monkeypatch):
    monkeypatch.setattr(recording, "_BLOCK_VALUES", 2 * 4 * 50)
    path = saved(np.stack([draw(4, 50) for _ in range(5)]))
    with open_recording([path], Layout(batch_axes=[0])) as opened:
        shapes = [[block.values.shape for block in run] for run in opened.runs()]
    assert shapes == [[(2, 4, 50)], [(2, 4, 50)], [(1, 4, 50)]]
