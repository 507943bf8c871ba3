"""The time and memory that `estimate_channel` takes."""

import subprocess
import sys
from functools import partial

import numpy as np

from asfest.model.array import Array
from asfest.model.sampling import complex_normal
from asfest.seeds import generator
from benchmarks import sionna_link as link
from benchmarks.measure import print_header, print_line
from benchmarks.ofdm import path_channel, path_files
from benchmarks.ofdm_tally import BATCH, Tally, each_user, estimators, prototype
from benchmarks.sionna_bench import PUBLISHED, on_bench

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


BENCHMARKS = {"ofdm-time": speed}
