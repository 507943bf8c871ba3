"""The report of an OFDM study: the NMSE in dB, and the maps over angle and delay."""

import numpy as np
import pytest
import xarray as xr

from asfest.csv_files import read_csv
from asfest.metrics import METRICS
from asfest.report.build import build
from asfest.report.catalogue import charts
from asfest.report.results.reader import open_results
from asfest.report.summaries.terminal import brief

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

FAMILIES = [f"uma[comb={comb},speed_kmh={speed}]" for comb in (2, 4) for speed in (3, 60)]
DELAYS = xr.DataArray([0, 0, 0.8, 0, 0, 0.2, *[0] * 14], coords={"delay": 1e-6 * np.arange(20)})


def mine_has_a_tenth_of_the_error(errors):
    for name in METRICS:
        errors[name][:] = np.nan
    errors["channel_nmse"][:] = np.reshape([0.1, 0.01], (2, 1, 1, 1)) * [0.5, 1.5, 0.9, 1.1]


@pytest.fixture(scope="module")
def folder(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ofdm")
    config = {"ofdm": {"comb": [2, 4], "speed_kmh": [3, 60]}, "tune_for": "channel_nmse"}
    grid = {"families": FAMILIES, "snr_db": (0.0, 20.0), "ratios": (4.0,), "trials": 4}
    study(
        folder,
        ["ls", "mine"],
        **grid,
        metrics=["channel_nmse"],
        config=config,
        edit=mine_has_a_tenth_of_the_error,
    )
    example = xr.load_dataset(folder / "example.nc")
    power = DELAYS * example.power.fillna(2).where(example.estimator == "mine")
    example.assign(power=power, truth=DELAYS * example.truth).to_netcdf(folder / "example.nc")
    (folder / "references.nc").unlink()
    build(folder, ["sweep-speed_kmh", "angle_delay_M32"])
    return folder


def test_it_has_a_figure_for_each_axis_that_varies_and_none_of_an_asf(folder):
    with open_results(folder) as results:
        assert set(charts(results.outline, training=False)) == {
            *("gain-mine", "error_vs_snr", "sweep-comb", "sweep-speed_kmh", "families"),
            *("angle_delay_M32", "error_distribution", "error_vs_time"),
        }
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "T/M" not in page and "ℓ₁" not in page and "G =" not in page


def test_the_nmse_is_averaged_first_and_then_given_in_db(folder):
    curves, gains = read_csv(folder / "figures/sweep-speed_kmh.csv"), read_csv(folder / "gains.csv")
    assert list(curves["setting"]) == ["3", "3", "60", "60"]
    assert list(curves["mean"]) == pytest.approx([-20, -10] * 2)
    assert gains[["mean", "rival_mean", "gain"]].to_numpy() == pytest.approx(np.tile([-20, -10, 10], (8, 1)))
    assert "$-$20.00" in (folder / "tables/sweep-comb.tex").read_text(encoding="utf-8")
    assert brief(folder)[1:] == (
        ["Estimator", "SNR 0 dB", "SNR 20 dB"],
        [["mine", "−20.0", "−20.0"], ["Ls", "−10.0", "−10.0"]],
    )


def test_the_map_shows_those_who_have_one_beside_the_truth(folder):
    data = read_csv(folder / "figures/angle_delay_M32.csv")
    assert set(data["estimator"]) == {"mine"}
    shares = data.groupby("delay_us")[["share", "true_share"]].sum()
    assert list(shares.index) == list(range(len(shares))) and 6 < len(shares) < len(DELAYS)
    assert list(shares.sum()) == pytest.approx([1, 1], 1e-4)
    assert list(shares.index.to_numpy() @ shares) == pytest.approx([2.6, 2.6], 1e-3)  # the mean delay
