import json
from dataclasses import replace
from importlib import metadata, resources
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.constants import speed_of_light

from asfest.model.array import Array
from asfest.model.cdl import cdl
from asfest.model.cdl_tables import PROFILES
from asfest.model.exact import exact_covariance
from asfest.model.ofdm import Ofdm, draw_links
from asfest.model.tr38901 import SIONNA_FAMILIES, require_sionna, uma, umi


@pytest.fixture
def phy():
    return pytest.importorskip("sionna.phy")


def sionnas_own_taps(phy, name, seed, users, antennas, spacing):
    """Coefficients (users, M, taps) and delays of Sionna's whole uplink model, on the same random numbers."""
    from sionna.phy.channel import gen_single_sector_topology, tr38901

    where = {"precision": "double", "device": "cpu"}
    row = tr38901.AntennaArray(1, antennas, "single", "V", "omni", 28e9, horizontal_spacing=spacing, **where)
    handset = tr38901.Antenna("single", "V", "omni", 28e9, **where)
    kind = {"uma": tr38901.UMa, "umi": tr38901.UMi}[name]
    model = kind(28e9, "low", handset, row, "uplink", enable_shadow_fading=False, **where)
    phy.config.torch_rng("cpu").manual_seed(seed)
    topology = gen_single_sector_topology(users, 1, name, indoor_probability=0.3, **where)
    topology[2][:], topology[3][..., 1] = 0, 0  # upright antennas, so that no power is lost to polarisation
    model.set_topology(*topology)
    coefficients, delays = model(1, 1.0)
    return coefficients.numpy()[:, 0, :, 0, 0, :, 0], delays.numpy()[:, 0, 0]


@pytest.mark.parametrize("name", SIONNA_FAMILIES)
def test_paths_rebuild_sionnas_own_channel_coefficients(name, phy):
    users, antennas, spacing = 12, 96, 37.3  # so wide an array tells all the rays of a tap apart
    asf = SIONNA_FAMILIES[name](np.random.default_rng(3), users, carrier_ghz=28, indoor_probability=0.3)
    seed = int(np.random.default_rng(3).integers(2**63))
    coefficients, delays = sionnas_own_taps(phy, name, seed, users, antennas, spacing)
    assert 0 < np.count_nonzero(asf.power[:, 0]) < users
    for user in range(users):
        taps = coefficients[user] / np.linalg.norm(coefficients[user])
        power = np.zeros(asf.power.shape[1])
        for tap, delay in zip(taps.T, delays[user], strict=True):
            rays = (asf.power[user] > 0) & np.isclose(asf.delay[user], delay, rtol=1e-9, atol=1e-16)
            waves = np.exp(2j * np.pi * spacing * np.outer(np.arange(antennas), asf.centre[user, rays]))
            amplitudes = np.linalg.lstsq(waves, tap)[0]
            np.testing.assert_allclose(waves @ amplitudes, tap, atol=1e-7)
            power[rays] += np.abs(amplitudes) ** 2
        np.testing.assert_allclose(power / power.sum(), asf.power[user], rtol=1e-3)


def in_our_order(coefficients, array):
    """Sionna numbers its ports by polarisation, then by column, and last by row from the top."""
    by_axis = coefficients.reshape(2, array.columns, array.rows, -1)
    return by_axis.transpose(2, 1, 0, 3)[::-1].reshape(array.ports, -1)


def sionnas_panel(array, carrier):
    from sionna.phy.channel import tr38901

    spacings = {"vertical_spacing": array.row_spacing, "horizontal_spacing": array.spacing}
    where = {"precision": "double", "device": "cpu"}
    panel = tr38901.AntennaArray(
        array.rows, array.columns, "dual", "cross", "omni", carrier, **spacings, **where
    )
    return panel, tr38901.Antenna("single", "V", "omni", carrier, **where), where


def test_paths_have_the_elevation_and_polarisation_that_sionnas_own_tilted_panel_sees(phy):
    array, users = Array(7, 8, 2, 37.3, 51.9), 12
    asf = umi(np.random.default_rng(3), users, indoor_probability=0)
    panel, handset, where = sionnas_panel(array, 3.5e9)
    model = phy.channel.tr38901.UMi(3.5e9, "low", handset, panel, "uplink", **where)
    phy.config.torch_rng("cpu").manual_seed(int(np.random.default_rng(3).integers(2**63)))
    model.set_topology(
        *phy.channel.gen_single_sector_topology(users, 1, "umi", indoor_probability=0, **where)
    )
    coefficients, delays = (tensor.numpy() for tensor in model(1, 1.0))
    assert 0 < np.count_nonzero(asf.power[:, 0]) < users
    for user in range(users):
        taps = in_our_order(coefficients[user], array)
        for tap, delay in zip(taps.T, delays[user, 0, 0], strict=True):
            if tap.any():
                rays = (asf.power[user] > 0) & np.isclose(asf.delay[user], delay, rtol=1e-9, atol=1e-16)
                steering = array.steering_vector(asf.centre[user, rays], asf.eta[user, rays])
                responses = (
                    (steering[..., None] * asf.polarisation[user, rays, None]).reshape(rays.sum(), -1).T
                )
                fitted = responses @ np.linalg.lstsq(responses, tap)[0]
                assert np.linalg.norm(fitted - tap) < 1e-6 * np.linalg.norm(tap)


@pytest.mark.parametrize(("row", "name"), list(enumerate("ABCDE")))
def test_cdl_on_a_panel_has_the_covariance_of_sionnas_own(row, name, phy):
    array, yaw = Array(3, 2, 2, 0.5, 0.8), 0.7
    unturned = SimpleNamespace(integers=lambda *_, size: np.full(size, row), uniform=lambda *_: -yaw)
    panel, handset, where = sionnas_panel(array, 3.5e9)
    model = phy.channel.tr38901.CDL(
        name, 1e-7, 3.5e9, handset, panel, "uplink", bs_orientation=[yaw, 0, 0], **where
    )
    phy.config.torch_rng("cpu").manual_seed(1)
    taps = in_our_order(np.moveaxis(model(300, 1, 1.0)[0].numpy(), 2, 0), array)
    expected = taps @ taps.conj().T / np.mean(np.sum(np.abs(taps) ** 2, axis=1))
    np.testing.assert_allclose(exact_covariance(cdl(unturned, 1), array)[0], expected, atol=0.08)


def test_umi_with_the_standards_element_rebuilds_sionnas_own_ofdm_channel(phy):
    array, users, ofdm = Array(7, 8, 1, 37.3, 51.9), 6, Ofdm(subcarriers=24, subcarrier_khz=120, symbols=5)
    asf = umi(
        np.random.default_rng(3), users, indoor_probability=0.4, pattern=True, vertical=True, normalise=False
    )
    _, handset, where = sionnas_panel(array, 3.5e9)
    spacings = {"vertical_spacing": array.row_spacing, "horizontal_spacing": array.spacing}
    panel = phy.channel.tr38901.AntennaArray(7, 8, "single", "V", "38.901", 3.5e9, **spacings, **where)
    no_loss = {"enable_pathloss": False, "enable_shadow_fading": False}
    model = phy.channel.tr38901.UMi(3.5e9, "low", handset, panel, "uplink", **no_loss, **where)
    phy.config.torch_rng("cpu").manual_seed(int(np.random.default_rng(3).integers(2**63)))
    moving = {"min_ut_velocity": 300.0, "max_ut_velocity": 300.0, "indoor_probability": 0.4}
    topology = phy.channel.gen_single_sector_topology(users, 1, "umi", **moving, **where)
    model.set_topology(*topology)
    taps, delays = model(ofdm.symbols, 1 / ofdm.at_times[1])
    frequencies = phy.channel.subcarrier_frequencies(ofdm.subcarriers, 120e3, **where)
    channel = phy.channel.cir_to_ofdm_channel(frequencies, taps, delays)
    taps, channel = (
        each.numpy()
        .reshape(users, 8, 7, -1, each.shape[-1])
        .swapaxes(1, 2)[:, ::-1]
        .reshape(users, 56, -1, each.shape[-1])
        for each in (taps, channel)
    )
    for user, velocity in enumerate(topology[4].numpy()[:, 0]):
        rays = asf[user : user + 1, asf.power[user] > 0]
        leaving = np.sin(rays.user_zenith) * np.vstack([np.cos(rays.user_azimuth), np.sin(rays.user_azimuth)])
        rays = replace(rays, doppler=velocity[None, :2] @ leaving * 3.5e9 / speed_of_light)
        (paths,) = draw_links(ofdm, (1,), [0], rays, array, 0.0).paths
        gains, ours = np.zeros(len(paths.power), complex), np.empty(channel[user].mT.shape, complex)
        for tap, delay in zip(taps[user, ..., 0].T, delays.numpy()[user, 0, 0], strict=True):
            own = np.isclose(paths.delay, delay, rtol=1e-9, atol=1e-16)
            gains[own] += np.linalg.lstsq(paths.steering()[:, own], tap)[0]
        np.testing.assert_allclose(np.abs(gains) ** 2, paths.power, rtol=1e-3)
        paths.channel(gains, ofdm.at, ofdm.at_times, None, ours)
        assert np.linalg.norm(ours - channel[user].mT) < 1e-5 * np.linalg.norm(ours)


@pytest.mark.parametrize("name", PROFILES)
def test_the_tables_of_cdl_are_sionnas(name, phy):
    table = json.loads((resources.files(phy.channel.tr38901) / f"models/v19_2/CDL-{name}.json").read_text())
    rows = np.transpose([table[key] for key in ("delays", "powers", "aod", "aoa", "zod", "zoa")])
    profile = PROFILES[name]
    sight = [(0, profile.line_of_sight_db, *profile.taps[0][2:])] * table["los"]
    np.testing.assert_array_equal([*sight, *profile.taps], rows)
    spreads = tuple(table[key] for key in ("cASD", "cASA", "cZSD", "cZSA"))
    assert (profile.spreads_deg, profile.cross_polarisation_db) == (spreads, table["xpr"])


def test_draws_follow_the_generator_alone_and_disturb_no_other(phy):
    import torch

    streams = torch.default_generator, phy.config.torch_rng("cpu")
    before = [stream.get_state() for stream in streams]
    first = uma(np.random.default_rng(1), 5)
    assert all(torch.equal(stream.get_state(), state) for stream, state in zip(streams, before, strict=True))
    phy.config.seed = 99
    again, other = (uma(np.random.default_rng(seed), 5) for seed in (1, 2))
    np.testing.assert_equal(vars(again), vars(first))
    assert not np.array_equal(other.centre, first.centre)


@pytest.mark.parametrize("sight", [True, False])
def test_a_line_of_sight_can_be_forced_and_lies_in_the_sector(sight, phy, rng):
    asf = umi(rng, 50, indoor_probability=0, line_of_sight=sight)
    assert ((asf.power[:, 0] > 0) == sight).all()
    assert np.abs(asf.centre[:, 0]).max() <= np.sin(np.radians(60))
    np.testing.assert_allclose(asf.cell_powers(64).sum(axis=1), 1)


@pytest.mark.parametrize("installed", [{}, {"sionna": "1.2.1"}, {"sionna-no-rt": "2.0.1"}])
def test_without_a_fit_sionna_the_error_says_how_to_install_it(installed, monkeypatch, rng):
    def version(name):
        if name not in installed:
            raise metadata.PackageNotFoundError(name)
        return installed[name]

    monkeypatch.setattr(metadata, "version", version)
    for call in (require_sionna, lambda: uma(rng, 1)):
        with pytest.raises(ImportError, match="pip install 'sionna-no-rt"):
            call()
