"""`estimate_channel` on ray-traced and 3GPP paths."""

from functools import partial

import numpy as np

from asfest.model.array import Array
from asfest.model.sampling import complex_normal
from asfest.seeds import generator
from benchmarks.measure import print_header, print_line
from benchmarks.ofdm_tally import BATCH, Tally, each_user, estimators, prototype

DFT_THRESHOLDS = {-10: 9.0, 0: 7.0, 10: 5.0, 20: 4.0}  # by SNR in dB: the fewer taps stand out, the higher
CASES = ((-10, 1), (0, 1), (20, 1), (10, 8))  # SNR in dB, and symbols
PILOTS = 120e3 * (np.arange(128) - 64)


def path_channel(rng, paths, user, array, frequencies, symbols, carrier=np.inf):
    """That of one user of a path file, with unit mean power and independent symbols: (M, N, S)."""
    power, azimuth, zenith, delay = (
        paths[name][user].astype(float) for name in ("power", "azimuth", "zenith", "delay")
    )
    gains = np.sqrt(power / power.sum())[:, None] * complex_normal(rng, (len(power), symbols))
    leads = (array.positions - array.positions.mean(axis=0))[:, 1:] @ [
        np.sin(zenith) * np.sin(azimuth),
        np.cos(zenith),
    ]
    if carrier == np.inf:
        waves = np.exp(-2j * np.pi * np.outer(frequencies, delay))
        return np.stack([np.exp(2j * np.pi * leads) * g @ waves.T for g in gains.T], axis=-1)
    return np.stack(
        [np.exp(2j * np.pi * (leads * (1 + f / carrier) - f * delay)) @ gains for f in frequencies], axis=1
    )


def path_files(folder):
    return {name: dict(np.load(folder / f"{name}_paths.npz")) for name in ("raytraced", "uma")}


def angle_delay(folder, users=30):
    """A line of 64 with 128 pilots: the mean NMSE in dB and the time, beside the prototype."""
    plain, gains = prototype(folder, "angle_delay"), []
    rivals = ("dft", "kronecker", "prototype", "auto")
    print_header("users", "SNR", "symbols", *rivals, "gain", "error variance", "prototype", "auto", "ratio")
    estimators(["auto"], complex_normal(generator(0), (64, 128, 1)), PILOTS)["auto"]()  # loads the kernels
    for name, paths in path_files(folder).items():
        for snr_db, symbols in CASES:
            rng, tally, noise = generator(31, name, snr_db), Tally(), 10 ** (-snr_db / 10)
            count = users if symbols == 1 else 20
            channels = np.array(
                [path_channel(rng, paths, user, Array(1, 64), PILOTS, symbols) for user in range(count)]
            )
            sizes = np.linalg.norm(
                channels.reshape(count, 1, 1, -1), axis=-1, keepdims=True
            )  # users count alike
            pilots, noises = (
                (channels + noise**0.5 * complex_normal(rng, channels.shape)) / sizes,
                noise / sizes.ravel() ** 2,
            )
            for rows in np.array_split(np.arange(count), count // BATCH):
                given = {"pilots": pilots[rows], "frequencies": PILOTS, "noise_power": noises[rows]}
                methods = estimators(["auto", "kronecker"], **given)
                methods |= estimators(["dft"], **given, threshold=DFT_THRESHOLDS[snr_db])
                methods["prototype"] = partial(
                    each_user, lambda *given: plain.fit(*given)[1], pilots[rows], noises[rows]
                )
                tally.add((channels / sizes)[rows], **methods)
            gains.append(tally.nmse("prototype") - tally.nmse("auto"))
            ratio = tally.seconds["prototype"] / tally.seconds["auto"]
            times = tally.time("prototype"), tally.time("auto"), f"{ratio:.1f}×"
            print_line(
                name,
                str(snr_db),
                str(symbols),
                *tally.cells(*rivals),
                f"{gains[-1]:.2f}",
                tally.honesty(),
                *times,
            )
    print(f"\nThe mean gain is {np.mean(gains):.2f} dB.")


def squint(folder, users=10):
    """The NMSE in dB on a line of 96 and a band of 7%: without squint, with it ignored, and with it known."""
    frequencies = PILOTS
    carrier = np.ptp(frequencies) / 0.07
    print_header("users", "SNR", "no squint", "squint ignored", "carrier given", "cost")
    for name, paths in path_files(folder).items():
        for snr_db in (0, 20):
            tally, noise = Tally(), 10 ** (-snr_db / 10)
            for user in range(users):
                for label, true, given in (
                    ("none", np.inf, None),
                    ("ignored", carrier, None),
                    ("given", carrier, carrier),
                ):
                    rng = generator(31, name, user)
                    channel = path_channel(rng, paths, user, Array(1, 96), frequencies, 1, true)
                    pilots = channel + noise**0.5 * complex_normal(rng, channel.shape)
                    (method,) = estimators(
                        ["auto"], pilots, frequencies, noise_power=noise, carrier=given
                    ).values()
                    tally.add(channel, 3 * np.vdot(channel, channel).real, **{label: method})
            tally.energy /= 3
            cost = tally.nmse("given") - tally.nmse("none")
            print_line(name, str(snr_db), *tally.cells("none", "ignored", "given"), f"{cost:.2f}")


BENCHMARKS = {"ofdm": angle_delay, "ofdm-squint": squint}
