"""`estimate_channel` on measured channels."""

from functools import partial

import numpy as np
from scipy.io import loadmat

import asfest
from asfest.model.sampling import complex_normal
from asfest.seeds import generator
from benchmarks.measure import print_header, print_line
from benchmarks.ofdm_tally import Tally, estimators


def over_subcarriers(pilots, noise):
    """The LMMSE filter of `auto`'s covariance over the subcarriers, with the antennas as its snapshots."""
    covariance = asfest.channel_covariance(pilots[..., 0].T, noise_power=noise)
    return (covariance @ np.linalg.solve(covariance + noise * np.eye(len(covariance)), pilots[..., 0].T)).T[
        ..., None
    ]


def measured(folder):
    """The NMSE in dB on the Leuven sets, with five draws of added noise."""
    print_header("set", "SNR", "over the subcarriers", "auto", "error variance")
    for name, array in {"ULA": {}, "URA": {"ports": "rows=8,columns=8", "first_row": "top"}}.items():
        files = sorted((folder / "kuleuven" / name).glob("channel_measurement_*.npy"))
        for snr_db in (-10, 0, 10, 20):
            rng, tally, noise = generator(31, name, snr_db), Tally(), 10 ** (-snr_db / 10)
            for channel in (np.load(file)[..., None] for file in 5 * files):
                channel = channel / np.sqrt(np.mean(np.abs(channel) ** 2))
                pilots = channel + noise**0.5 * complex_normal(rng, channel.shape)
                methods = estimators(
                    ["auto"], pilots, 200e3 * np.arange(-50, 50), noise_power=noise, spacing=0.61, **array
                )
                tally.add(channel, alone=partial(over_subcarriers, pilots, noise), **methods)
            print_line(name, str(snr_db), *tally.cells("alone", "auto"), tally.honesty())


def room(folder):
    """The direct path in a room's impulse responses from 0.5 to 4.3 kHz, on 16 neighbouring positions."""
    responses = loadmat(folder / "riris" / "BalderRIR.mat", simplify_cells=True)["out"]["image"]
    frequencies, carrier = np.fft.rfftfreq(len(responses), 1 / 11250), 2400.0
    band = (frequencies > 500) & (frequencies < 4300)
    spectra = np.fft.rfft(responses, axis=0)[band].T[..., None]
    print_header("first position", "geometry", "direct path", "error")
    for first in (0, 42, 84):
        (method,) = estimators(
            ["auto"],
            spectra[first : first + 16],
            frequencies[band] - carrier,
            carrier=carrier,
            spacing=0.03 * carrier / 343,
        ).values()
        power = method().power
        peaks = power.values.max(axis=1)
        direct = np.argmax(peaks > 0.25 * peaks.max())  # the first strong arrival
        found = power.theta_deg[np.argmax(power.values[direct])].item()
        true = np.degrees(np.arctan2(-2.06 - 0.03 * (first + 7.5 - 49.5), 1.49))
        print_line(str(first), f"{true:.1f}°", f"{found:.1f}°", f"{found - true:+.1f}°")


BENCHMARKS = {"ofdm-measured": measured, "ofdm-room": room}
