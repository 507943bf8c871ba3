import numpy as np
import pytest
import xarray as xr

import asfest
from asfest.kernels.imperfections.dead_antennas import fill_in
from asfest.model.covariance import sample_covariance

pytestmark = pytest.mark.filterwarnings("error")

SIZES = {"rows": 4, "columns": 6, "polarisations": 2}
ETA, XI = [-0.3, -0.25, 0.2], [0.5, 0.42, -0.3]


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_ports_in_any_order_are_answered_in_that_order(paths_on_panel, nmse, order, tmp_path):
    snapshots, truth = paths_on_panel((4, 6, 2), ETA, XI)
    flat, ports = snapshots.transpose(*order, 3).reshape(48, -1), dict(list(SIZES.items())[a] for a in order)
    settings = {"ports": ports, "vertical_spacing": 0.8}
    for ratio in (1, 1.1):
        assert (
            nmse(asfest.channel_covariance(flat, carrier_ratio=ratio, **settings), truth(ratio, order)) < 0.04
        )
    result = asfest.estimate(flat, "auto", along="both", **settings)
    assert result.power.dims == ("eta", "xi")
    assert float(result.power.sum()) == pytest.approx(1, rel=0.2)
    assert float(result.eta.weighted(result.power).mean()) == pytest.approx(np.mean(ETA), abs=0.04)
    assert float(result.noise_power) == pytest.approx(0.01, rel=0.15)
    result.to_netcdf(tmp_path / "panel.nc")
    assert (
        nmse(asfest.downlink_covariance(xr.load_dataset(tmp_path / "panel.nc"), 1.1), truth(1.1, order))
        < 0.04
    )


def test_the_window_moves_to_a_user_far_below_the_horizon(paths_on_panel, nmse):
    snapshots, truth = paths_on_panel((4, 6, 1), [-0.8], [0.2])
    flat, settings = snapshots.reshape(24, -1), {"ports": "rows=4,columns=6", "vertical_spacing": 0.8}
    assert nmse(asfest.channel_covariance(flat, carrier_ratio=1.1, **settings), truth(1.1)) > 0.5
    result = asfest.estimate(flat, "auto", along="both", eta_centre=-0.3, **settings)
    assert float(result.eta.weighted(result.power).mean()) == pytest.approx(-0.8, abs=0.02)
    assert nmse(asfest.downlink_covariance(result, 1.1), truth(1.1)) < 0.04


@pytest.mark.parametrize("shape", [(1, 8, 2), (8, 1, 1)])
def test_a_single_row_or_column_is_a_panel_too(paths_on_panel, nmse, shape):
    snapshots, truth = paths_on_panel(shape, ETA, XI)
    ports = dict(zip(SIZES, shape, strict=True))
    answer = asfest.channel_covariance(
        snapshots.reshape(-1, 200), ports=ports, vertical_spacing=0.8, carrier_ratio=1.1
    )
    assert nmse(answer, truth(1.1)) < 0.04


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ports": "rows=4,columns=8"}, "makes 32 of them, but the data have 48"),
        ({"ports": "rows=64,columns=64"}, "the limit is 2048"),
        ({"grid": 4096}, "limit"),
        ({"ports": None}, "layout of the ports"),
        ({"ports": "columns=12,polarisations=4"}, "1 or 2 polarisations"),
        ({"vertical_spacing": -1}, "vertical_spacing"),
        ({"eta_centre": -0.2}, "eta_centre"),
        ({"method": "gnnls"}, "suits only a line"),
    ],
)
def test_a_panel_that_cannot_be_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        asfest.estimate(np.ones((48, 4)), **{"method": "auto", "ports": SIZES, "along": "both"} | arguments)


def test_a_dead_port_is_named_and_filled_in(paths_on_panel, white, warnings_of, nmse):
    sound = paths_on_panel((4, 6, 2), ETA, XI)[0]
    broken = sound.copy()
    broken[1, 2, 1] = 0.1 * white(200)
    ports = "polarisations=2,rows=4,columns=6"
    (message,) = warnings_of(
        np.moveaxis(broken, 2, 0).reshape(48, -1), method="bartlett", ports=ports, along="both"
    )
    assert "antenna at index 32 " in message
    measured, expected = (sample_covariance(y.reshape(48, -1)) for y in (broken, sound))
    filled = fill_in(measured[None], np.arange(48)[None] == 17, asfest.Array(4, 6, 2))[0]
    assert nmse(filled, expected) < 0.02 * nmse(measured, expected)


@pytest.mark.parametrize("shape", [(4, 6, 2), (1, 32, 1)])
@pytest.mark.parametrize("ratio", [1, 1.1])
def test_first_ports_that_read_zero_cost_auto_little(paths_on_panel, nmse, shape, ratio):
    snapshots, truth = paths_on_panel(shape, ETA, XI)
    flat, ports = snapshots.reshape(-1, 200), dict(zip(SIZES, shape, strict=True))
    gains = 1.0 * (np.arange(len(flat)) >= 2)
    answer = asfest.channel_covariance(flat, ports=ports, calibration=gains, carrier_ratio=ratio)
    assert nmse(answer, truth(ratio) * (np.outer(gains, gains) if ratio == 1 else 1)) < 0.03


@pytest.mark.parametrize("along", ["rows", "both"])
def test_an_uncalibrated_panel_is_noticed_on_a_static_channel(rng, white, warnings_of, along):
    row, column = np.indices((8, 8)).reshape(2, 64, 1)
    source = np.exp(1j * np.pi * (0.1 * row + 0.5 * column) + 0.02j * np.arange(100))
    settings = {"method": "bartlett", "ports": "rows=8,columns=8", "along": along, "grid": 16}
    assert warnings_of(source + 0.05 * white(50, 64, 100), **settings) == []
    faulty = source * np.exp(2j * np.pi * rng.random((50, 64, 1))) + 0.05 * white(50, 64, 100)
    with pytest.warns(asfest.AsfestWarning, match="asfest calibrate"):
        assert asfest.estimate(faulty, **settings).fits_array.sum() <= 2


def test_rows_and_columns_that_are_swapped_are_named(paths_on_panel, warnings_of):
    flat = paths_on_panel((4, 6, 1), ETA, XI)[0].reshape(24, -1)
    (message,) = warnings_of(flat, method="bartlett", ports="rows=6,columns=4", along="both")
    assert "--ports rows=4,columns=6 " in message


def test_calibration_finds_the_gains_of_a_whole_panel(rng, paths_on_panel):
    places = [([-0.2], [0.5 * np.sqrt(0.96)]), *rng.uniform(-0.6, 0.6, (11, 2, 3))]
    users = np.array([paths_on_panel((4, 6, 2), *place)[0].reshape(48, -1) for place in places])
    gains = rng.uniform(0.7, 1.4, 48) * np.exp(2j * np.pi * rng.random(48)) * (np.arange(48) != 4)
    angles = {"reference_angle_deg": 30, "reference_elevation_deg": np.degrees(np.arcsin(-0.2))}
    with pytest.warns(asfest.AsfestWarning, match="index 4 "):
        fitted = asfest.calibrate(
            gains[:, None] * users, ports=SIZES, along="both", vertical_spacing=0.8, **angles
        )
    for own, true in zip(fitted.reshape(24, 2).T, gains.reshape(24, 2).T, strict=True):
        assert abs(np.vdot(own, true)) > 0.998 * np.linalg.norm(own) * np.linalg.norm(true)
