"""Needs sionna-rt. Under LLVM 14 or 15 it aborts: point DRJIT_LIBLLVM_PATH at a later libLLVM."""

import runpy
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

from asfest.io.paths import read_paths
from asfest.model.array import Array
from asfest.model.exact import exact_covariance

export = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "export_sionna_rt.py"))["export"]


@pytest.fixture
def rt():
    if not any(metadata.distributions(name="sionna-rt")):
        pytest.skip("sionna-rt is not installed")
    return pytest.importorskip("sionna.rt")


@pytest.mark.parametrize("array", [Array(1, 8), Array(3, 4, 2, 0.5, 0.8)], ids=str)
def test_the_export_gives_the_covariance_and_delays_of_sionnas_own_coefficients(array, rt, tmp_path):
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.tx_array = rt.PlanarArray(
        num_rows=array.rows,
        num_cols=array.columns,
        vertical_spacing=array.row_spacing,
        pattern="tr38901",
        polarization=["V", "cross"][array.polarisations - 1],
    )
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="VH")
    scene.add(rt.Transmitter("station", position=[-33, 5, 20], orientation=[0.4, 0.2, -0.3]))
    for number, position in enumerate([[10, -4, 1.5], [0, 0, -5], [27, 6, 1.5]]):  # one is underground
        scene.add(rt.Receiver(f"user{number}", position=position))
    paths = rt.PathSolver()(scene, samples_per_src=20_000, refraction=False)

    assert export(scene, paths, tmp_path / "street.npz") == 2
    asf = read_paths(tmp_path / "street.npz")
    users = np.load(tmp_path / "street.npz")["receiver"]
    assert list(users) == [0, 2] and asf.n_clusters.min() > 3

    coefficients, delays = paths.cir(normalize_delays=False, out_type="numpy")
    coefficients = coefficients[users, :, 0, :, :, 0]  # users, polarisations, M, paths
    ports = np.arange(array.ports).reshape(-1, array.columns, array.rows).T[::-1].ravel()  # row 0 is on top
    covariance = np.einsum("uqmp,uqnp->umn", coefficients[:, :, ports], coefficients[:, :, ports].conj())
    covariance *= array.ports / np.einsum("umm->u", covariance)[:, None, None]
    np.testing.assert_allclose(exact_covariance(asf, array), covariance, atol=1e-4)
    delays = np.tile(delays[users, 0], array.polarisations)
    np.testing.assert_allclose(asf.delay[asf.power > 0], delays[asf.power > 0])
