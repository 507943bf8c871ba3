"""The files and plots that the commands write."""

import errno
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import loadmat
from scipy.signal import lfilter

import asfest
from asfest.cli.plot import draw_estimates
from asfest.metrics import l1
from asfest.model.sampling import complex_normal


def test_every_output_format_holds_the_estimate_of_the_api(report, y):
    expected = asfest.estimate(y, noise_power=0.01, grid=64)
    readers = {"nc": xr.load_dataset, "csv": pd.read_csv, "mat": loadmat, "npz": np.load}
    for suffix, read in readers.items():
        report(f"y.npy --noise-power 0.01 --grid 64 -o out/e.{suffix}")
        stored = read(f"out/e.{suffix}")
        for name in ("power", "xi", "theta_deg"):
            np.testing.assert_allclose(np.ravel(stored[name]), expected[name], atol=1e-6)
    assert {"format_version", "config", "versions", "commit"} <= xr.load_dataset("out/e.nc").attrs.keys()


def test_the_opposite_convention_mirrors_the_angles_but_not_the_downlink(angles, report, y):
    np.save("opposite.npy", y.conj())
    plain = report("y.npy --downlink 1.1 -o plain.mat")["results"][0]
    assert angles(report("opposite.npy")["results"][0]) == pytest.approx(-np.array(angles(plain)), abs=0.05)
    opposite = report("opposite.npy --conjugate --downlink 1.1 -o opposite.nc")["results"][0]
    assert angles(opposite) == pytest.approx(angles(plain))

    expected = asfest.downlink_covariance(asfest.estimate(y), 1.1)
    np.testing.assert_allclose(loadmat("plain.mat")["downlink_covariance"], expected, atol=1e-6)
    stored = xr.load_dataset("opposite.nc")
    matrix = stored.downlink_covariance_real + 1j * stored.downlink_covariance_imag
    np.testing.assert_allclose(matrix, expected.conj(), atol=1e-6)
    np.testing.assert_allclose(asfest.downlink_covariance(stored, 1.1), matrix)


@pytest.mark.parametrize("output", ["e.nc", "e.mat", "e.csv", "e.npz"])
def test_several_methods_on_a_batch(angles, report, y, output):
    np.save("users.npy", np.stack([y, y.conj()], axis=-1))
    summary = report(f"users.npy --batch-axis 2 --method gnnls,ml --method NNLS --option p0=4 -o {output}")
    found = [
        (result["method"], result["index"], round(angles(result)[0] / 10)) for result in summary["results"]
    ]
    assert found == [(name, [user], 3 - 6 * user) for name in ("gnnls", "ml", "nnls") for user in (0, 1)]
    if output == "e.nc":
        stored = xr.load_dataset(output)
        assert stored.power.dims == ("estimator", "batch", "xi")
        np.testing.assert_allclose(
            stored.power.sel(estimator="gnnls")[0], asfest.estimate(y, p0=4).power, atol=1e-6
        )
        assert (stored.n_clusters.sel(estimator="ml") == 2).all()


@pytest.mark.parametrize(("name", "start"), [("p.png", b"\x89PNG"), ("p.pdf", b"%PDF")])
def test_it_plots_whatever_the_file_is_called(report, y, name, start):
    Path("y.npy").rename(r"$\bad{$.npy")
    report(rf"$\bad{{$.npy --db --plot {name}")
    assert Path(name).read_bytes().startswith(start)
    assert b"/Type3" not in Path(name).read_bytes()


@pytest.mark.parametrize("in_db", [False, True])
def test_the_plot_shows_each_density_against_degrees(y, in_db):
    estimates = [asfest.estimate(y, method) for method in ("gnnls", "nnls")]
    for curve, estimate in zip(
        draw_estimates(estimates, None, in_db).axes[0].patches, estimates, strict=True
    ):
        values, edges, _ = curve.get_data()
        assert 26 < edges[values.argmax()] < 34
        area = (10 ** (values / 10) if in_db else values) @ np.diff(np.sin(np.radians(edges)))
        assert area == pytest.approx(estimate.power.values.sum(), rel=1e-3)
    image = draw_estimates([asfest.estimate(np.stack([y] * 3))], None, in_db).axes[0].collections[0]
    assert image.get_array().shape == (3, 129)


def test_the_input_is_never_overwritten_under_any_name(run):
    run("simulate r.mat")
    before = Path("r.mat").read_bytes()
    Path("soft.mat").symlink_to("r.mat")
    Path("hard.png").hardlink_to("r.mat")
    for line in ("r.mat -o r.mat", "soft.mat -o r.mat", "r.mat -o new/../r.mat", "r.mat --plot hard.png"):
        assert "is the input file" in run(f"estimate {line}").err
    assert Path("r.mat").read_bytes() == before


def test_a_full_disk_leaves_the_earlier_output(run, y, monkeypatch):
    def fill_the_disk(file, arrays):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("e.mat").write_text("earlier")
    monkeypatch.setattr("scipy.io.savemat", fill_the_disk)
    assert run("estimate y.npy -o e.mat").err == "error: cannot write e.mat: No space left on device\n"
    assert Path("e.mat").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["e.mat", "y.npy"]


@pytest.mark.parametrize(
    ("name", "read"), [("r.mat", loadmat), ("r.npz", np.load), ("r.nc", xr.load_dataset)]
)
def test_a_simulation_needs_no_flag_and_holds_its_truth(run, report, name, read):
    assert run(f"simulate {name} --n-snapshots 64 --spacing 0.4 --seed 2").code == 0
    summary = report(f"{name} -o e.nc")
    assert (summary["antennas"], summary["spacing"], summary["warnings"]) == (64, 0.4, [])
    assert l1(xr.load_dataset("e.nc").power.values, np.ravel(read(name)["true_power"])) < 0.3
    assert "not a recording" in run("estimate e.nc").err


@pytest.mark.parametrize("flags", ["", "--conjugate", "--ports polarisations=2,columns=16"])
def test_the_covariance_is_that_of_the_api(run, y, flags):
    ports = flags.partition(" ")[2] or None
    assert (
        "no ASF"
        in run(f"estimate y.npy --covariance --downlink 1.1 --method nnls,sample -o e.mat {flags}").out
    )
    for name, ratio in (("channel_covariance", 1), ("downlink_covariance", 1.1)):
        with warnings.catch_warnings(action="ignore"):
            expected = [
                asfest.channel_covariance(y, method, ports=ports, carrier_ratio=ratio)
                for method in ("nnls", "sample")
            ]
        np.testing.assert_allclose(loadmat("e.mat")[name], expected, atol=2e-3)


@pytest.mark.parametrize(
    ("shape", "flags"), [((3, 8, 300), "--batch-axis 0"), ((8, 300), "--remove-dc"), ((8, 140_000), "")]
)
def test_a_file_read_in_blocks_gives_the_apis_result(report, rng, shape, flags):
    fading = lfilter([1], [1, -0.95], complex_normal(rng, (*shape[:-2], 3, shape[-1])))
    y = np.exp(1j * np.outer(np.arange(8), [0.3, 0.5, -2])) @ fading + complex_normal(rng, shape)
    np.save("y.npy", y)
    report(f"y.npy --antennas 8 --covariance -o e.npz {flags}")
    with warnings.catch_warnings(action="ignore"), np.load("e.npz") as stored:
        expected = asfest.estimate(y, "auto", remove_dc="dc" in flags)
        for name in ("effective_snapshots", "noise_power", "power"):
            np.testing.assert_allclose(stored[name], expected[name], rtol=1e-6, atol=1e-9)
        covariance = asfest.channel_covariance(y, remove_dc="dc" in flags)
        np.testing.assert_allclose(stored["channel_covariance"], covariance, rtol=1e-6)
