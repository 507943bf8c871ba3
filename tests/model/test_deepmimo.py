"""Needs the package deepmimo."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from asfest.io.paths import read_paths
from asfest.model.covariance import toeplitz

deepmimo = pytest.importorskip("deepmimo")
export = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "export_deepmimo.py"))["export"]


def test_the_export_gives_the_covariance_of_deepmimos_own_channels(rng, tmp_path):
    limits = {"power": (-110, -90), "phase": (-180, 180), "delay": (0, 1e-6)}
    limits |= {"aod_az": (-180, 180), "aoa_az": (-180, 180), "aod_el": (50, 130), "aoa_el": (50, 130)}
    used = np.arange(6) < np.array([[6], [0], [2]])
    dataset = deepmimo.Dataset(
        {name: np.where(used, rng.uniform(*ends, used.shape), np.nan) for name, ends in limits.items()}
        | {"rx_pos": np.ones((3, 3)), "tx_pos": np.zeros((1, 3)), "scene": SimpleNamespace(objects=[])}
        | {"rt_params": {"raytracer_name": deepmimo.consts.RAYTRACER_NAME_SIONNA}}
    )
    assert export(dataset, tmp_path / "city.npz", yaw_deg=40) == 2

    station = {"shape": [8, 1], "rotation": [0, 0, 40]}
    taps = np.asarray(dataset.compute_channels(bs_antenna=station, freq_domain=0))[[0, 2], 0]
    covariance = taps @ taps.conj().mT
    lags = read_paths(tmp_path / "city.npz").lags(8)
    np.testing.assert_allclose(toeplitz(lags), covariance / covariance[:, :1, :1], atol=1e-5)


def test_an_aodt_scene_gives_the_directions_of_its_rays(rng, tmp_path, monkeypatch):
    from deepmimo.converters.aodt import aodt_paths

    station, user = np.array([0, 0, 2500.0]), np.array([9000, 2000, 150.0])
    walls = rng.uniform(0, 1, (5, 3)) * [8000, 8000, 2400]
    ids = {"time_idx": 0, "ru_id": 0, "ue_id": 0}
    kinds = np.array(["emission", "reflection", "reception"], dtype=object)
    taps = {"ue_ant_el": 0, "cir_re": np.ones(5), "cir_im": np.zeros(5), "cir_delay": np.zeros(5)}
    tables = {
        "raypaths": [ids | {"points": [station, wall, user], "interaction_types": kinds} for wall in walls],
        "cirs": [ids | taps],
    }
    for name in tables:
        (tmp_path / f"{name}.parquet").touch()
    monkeypatch.setattr(pd, "read_parquet", lambda path: pd.DataFrame(tables[Path(path).stem]))
    ends = {tx: {"id": int(tx), "id_orig": 0, "is_tx": tx, "is_rx": not tx} for tx in (True, False)}
    aodt_paths.read_paths(str(tmp_path), str(tmp_path), ends)
    arrays = {name: values for path in tmp_path.glob("*.npz") for name, values in np.load(path).items()}
    tracer = {"rt_params": {"raytracer_name": deepmimo.consts.RAYTRACER_NAME_AODT}}

    export(deepmimo.Dataset(arrays | tracer), tmp_path / "city.npz")
    directions = (walls - station) / np.linalg.norm(walls - station, axis=1, keepdims=True)
    expected = np.exp(1j * np.pi * np.outer(np.arange(8), directions[:, 1])).mean(axis=1)
    np.testing.assert_allclose(read_paths(tmp_path / "city.npz").lags(8)[0], expected, atol=1e-5)
