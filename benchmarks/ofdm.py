"""`estimate_channel` on a rebuild of Sionna Bench, on ray-traced and 3GPP paths, and on measured channels."""

import importlib.util
import subprocess
import sys
import time
import warnings
from collections import defaultdict
from functools import cache, partial

import numpy as np
from scipy.io import loadmat

import asfest
from asfest.estimators.ls import ls
from asfest.measurement.ofdm.preparation import prepare_pilots
from asfest.model.array import Array
from asfest.model.sampling import complex_normal
from asfest.pilots import PilotPattern
from asfest.seeds import generator
from benchmarks import sionna_link as link
from benchmarks.measure import duration, print_header, print_line

USERS, TRAINING_SETS = 1008, 16
PUBLISHED = {  # by Eb/N₀ in dB: the leader, LMMSE, and least squares
    -10: (-18.70, -14.84, -3.19),
    0: (-26.60, -21.65, -13.18),
    10: (-33.60, -29.08, -23.02),
    15: (-36.26, -32.74, -27.68),
}
BATCH = 10  # users in a timed call
DFT_THRESHOLDS = {-10: 9.0, 0: 7.0, 10: 5.0, 20: 4.0}  # by SNR in dB: the fewer taps stand out, the higher
CASES = ((-10, 1), (0, 1), (20, 1), (10, 8))  # SNR in dB, and symbols
PILOTS = 120e3 * (np.arange(128) - 64)


class Tally:
    """Sums of squared errors, of claimed error variances and of processor time, by method."""

    def __init__(self):
        self.errors, self.claims, self.seconds = (defaultdict(float) for _ in range(3))
        self.energy, self.count = 0.0, 0

    def add(self, truth, unit=1.0, **methods):
        """Run each of the `methods`, which gives a channel or a Dataset. Errors count in this `unit`."""
        self.energy, self.count = (
            self.energy + np.vdot(truth, truth).real / unit,
            self.count + truth[..., 0, 0, 0].size,
        )
        for name, method in methods.items():
            start = time.process_time()
            answer = method()
            self.seconds[name] += time.process_time() - start
            if not isinstance(answer, np.ndarray):
                self.claims[name] += answer.error_variance.values.sum() / unit
                answer = answer.channel.values
            error = answer - truth
            self.errors[name] += np.vdot(error, error).real / unit

    def nmse(self, name):
        return 10 * np.log10(self.errors[name] / self.energy)

    def cells(self, *names):
        return [f"{self.nmse(name):.2f}" for name in names]

    def honesty(self):
        """The error variance of `auto` over its true error, in dB."""
        return f"{10 * np.log10(self.claims['auto'] / self.errors['auto']):+.1f}"

    def time(self, name):
        return duration(self.seconds[name] / self.count)


def estimators(names, pilots, frequencies, **arguments):
    """Calls of the public function, by the method's name."""
    warnings.simplefilter("ignore", asfest.AsfestWarning)
    return {name: partial(asfest.estimate_channel, pilots, frequencies, name, **arguments) for name in names}


def each_user(fit, pilots, noises):
    return np.array([fit(*user) for user in zip(pilots, noises, strict=True)])


def prototype(folder, name):
    """The module of that name in the folder `prototypes` beside the data."""
    spec = importlib.util.spec_from_file_location(name, folder.parent / "prototypes" / f"{name}.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def needs_sionna(part):
    def checked():
        return part() if importlib.util.find_spec("sionna") else print("This part needs Sionna.")

    checked.__doc__ = part.__doc__
    return checked


def least_squares(pilots, user):
    """`ls` without the statistics that the public function adds."""
    where = link.FREQUENCIES[user :: link.COMB], link.TIMES[link.PILOT_SYMBOLS], link.FREQUENCIES, link.TIMES
    return ls(prepare_pilots(pilots[None], PilotPattern(*where), np.ones(1))).channel[0]


def on_bench(pilots, user, noise):
    where = {"times": link.TIMES[link.PILOT_SYMBOLS], "at": link.FREQUENCIES, "at_times": link.TIMES}
    return estimators(
        ["auto"], pilots, link.FREQUENCIES[user :: link.COMB], noise_power=noise, **where, **link.PANEL
    )


@cache
def trained_covariances(speed_kmh):
    """Those of many users. Too few miss the rare long delays, and then cost LMMSE up to 3 dB at 15 dB."""
    parts = (link.draw_users(USERS, 1000 + part, speed_kmh) for part in range(TRAINING_SETS))
    return [np.mean(each, axis=0) for each in zip(*map(link.ensemble_covariances, parts), strict=True)]


def bench_tallies(seed, users, speed_kmh=3.0, levels=PUBLISHED):
    """One for each Eb/N₀. The LMMSE filter has the covariances of other users."""
    tested = link.draw_users(users, seed, speed_kmh)
    covariances = trained_covariances(speed_kmh)
    tallies, rng = {level: Tally() for level in levels}, generator(seed, "sionna-bench")
    noises = {level: link.NOISE / 10 ** (level / 10) for level in levels}
    filters = {
        (level, u): link.lmmse_filters(covariances, noises[level], u)
        for level in levels
        for u in range(link.COMB)
    }
    for first in range(0, users, link.COMB):
        channels = tested.channels(first)
        for level, noise in noises.items():
            for user, pilots in enumerate(link.noisy_pilots(rng, channels, noise)):
                rivals = {
                    "lmmse": partial(filters[level, user], pilots),
                    "ls": partial(least_squares, pilots, user),
                }
                tallies[level].add(channels[user], **rivals, **on_bench(pilots, user, noise))
    return tallies


@needs_sionna
def sionna_bench():
    """The NMSE in dB in a rebuild of Sionna Bench, beside the published figures, for two seeds."""
    print_header(
        "seed",
        "Eb/N₀",
        "ls",
        "published",
        "LMMSE",
        "published",
        "auto",
        "the leader",
        "lead",
        "error variance",
    )
    for seed in (1, 2):
        for level, tally in bench_tallies(seed, USERS).items():
            leader, *published = PUBLISHED[level]
            ours = tally.cells("ls", "lmmse", "auto")
            pairs = [
                cell
                for own, theirs in zip(ours, (*published[::-1], leader), strict=True)
                for cell in (own, f"{theirs:.2f}")
            ]
            print_line(str(seed), str(level), *pairs, f"{leader - tally.nmse('auto'):.2f}", tally.honesty())


@needs_sionna
def fast_users():
    """The same at 120 km/h, beside LMMSE with that ensemble's covariances."""
    print_header("Eb/N₀", "ls", "LMMSE", "auto", "error variance")
    for level, tally in bench_tallies(3, 200, 120.0).items():
        print_line(str(level), *tally.cells("ls", "lmmse", "auto"), tally.honesty())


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


_LARGEST = """
import resource, time, numpy as np, asfest
from benchmarks.ofdm import Array, complex_normal, generator, path_channel
rng, at, paths = generator(31), 30e3 * np.arange(-1638, 1638), dict(np.load({!r}))
channel = path_channel(rng, paths, 0, Array(16, 16), at, 4)
pilots, start = channel + 0.3 * complex_normal(rng, channel.shape), time.process_time()
error = asfest.estimate_channel(pilots, at, ports="rows=16,columns=16").channel.values - channel
print(f"256 × 3,276 × 4: {{time.process_time() - start:.1f}} s,", end=" ")
print(f"{{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f}} GB,", end=" ")
print(f"NMSE {{20 * np.log10(np.linalg.norm(error) / np.linalg.norm(channel)):.1f}} dB at an SNR of 10 dB")
"""


def speed(folder, users=BATCH):
    """The time for a user of Sionna Bench and for ten times the pilots, and the largest case."""
    plain, drawn, rng, tally = (
        prototype(folder, "joint"),
        link.draw_users(users, 1),
        generator(31, "speed"),
        Tally(),
    )
    table = Array(4, 4).steering_vector(*(x.ravel() for x in np.meshgrid(*[np.arange(16) / 8 - 1] * 2))).T
    frequencies = link.FREQUENCIES[:: link.COMB]

    def joint(pilots, noise):
        mean = pilots.mean(axis=-1)
        window = plain.delay_window(mean, frequencies, noise / 2)
        return plain.fit(mean, frequencies, link.FREQUENCIES, table, noise / 2, window)[..., None]

    on_bench(complex_normal(rng, (16, 156, 2)), 0, 1.0)["auto"]()  # loads the kernels
    channels = drawn.channels(0, users)
    for level in PUBLISHED:
        noise = link.NOISE / 10 ** (level / 10)
        batch = np.array([link.noisy_pilots(rng, channel[None], noise)[0] for channel in channels])
        tally.add(
            channels, prototype=partial(each_user, joint, batch, [noise] * users), **on_bench(batch, 0, noise)
        )
    print_header("Sionna Bench", "time for a user", "over auto's")
    for name in ("auto", "prototype"):
        print_line(name, tally.time(name), f"{tally.seconds[name] / tally.seconds['auto']:.1f}×")
    # Sionna builds one filter for each antenna, and all 16 at once take several GB.
    *others, in_space = link.ensemble_covariances(drawn)
    covariances, once = (*others, in_space[:2, :2]), Tally()
    sionna = partial(link.sionna_lmmse(covariances), batch[0, :2], noise)
    once.add(link.lmmse_filters(covariances, noise, 0)(batch[0, :2]), sionna=sionna)
    ratio = once.seconds["sionna"] * tally.count / tally.seconds["auto"]
    print_line("Sionna's LMMSE, on 2 of the 16 antennas", once.time("sionna"), f"{ratio:.0f}×")
    print(f"\nSionna's LMMSE and its restatement differ by {once.nmse('sionna'):.0f} dB.")

    paths, tally = path_files(folder)["uma"], Tally()
    for user in range(6):
        for name, count in {"few": 128, "many": 1280}.items():
            frequencies = 120e3 * (np.arange(count) - count // 2)
            channel = path_channel(rng, paths, user, Array(1, 64), frequencies, 1)
            (method,) = estimators(
                ["auto"], channel + complex_normal(rng, channel.shape), frequencies
            ).values()
            tally.add(channel, **{name: method})
    print(
        f"Ten times the pilots take {tally.seconds['many'] / tally.seconds['few']:.1f} times as long.",
        flush=True,
    )
    subprocess.run([sys.executable, "-c", _LARGEST.format(str(folder / "uma_paths.npz"))], check=True)


BENCHMARKS = {
    "sionna-bench": sionna_bench,
    "ofdm-doppler": fast_users,
    "ofdm": angle_delay,
    "ofdm-squint": squint,
    "ofdm-measured": measured,
    "ofdm-room": room,
    "ofdm-time": speed,
}
