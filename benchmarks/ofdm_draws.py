"""How long an OFDM channel takes to draw, beside `auto` on its pilots."""

from functools import partial

import asfest
from asfest.model.array import Array
from asfest.model.cdl import cdl
from asfest.model.ofdm import Ofdm, draw_links
from asfest.seeds import generator
from benchmarks.measure import duration, print_header, print_line, timed

TWO_OF_14 = {"symbols": 14, "pilot_symbols": (2, 11)}
SETTINGS = [
    (Array(1, 8), Ofdm(subcarriers=72), 10),
    (Array(4, 4), Ofdm(subcarriers=624, comb=4, **TWO_OF_14), 10),
    (Array(1, 64), Ofdm(subcarriers=128, subcarrier_khz=120, comb=1), 10),
    (Array(8, 16, 2), Ofdm(subcarriers=3276, subcarrier_khz=30, **TWO_OF_14), 1),
]
NOISE_POWER = 0.1


def draws() -> None:
    """Users of `cdl`, which have up to 480 paths, with beam squint."""
    print_header("ports × subcarriers × symbols", "a draw", "auto", "auto over a draw")
    for array, ofdm, count in SETTINGS:
        asf = cdl(generator(0, "benchmark", "ofdm"), count, delay_spread_ns=300)
        repeats = 1 if count == 1 else 2
        drawing, links = timed(
            partial(draw_links, ofdm, (0,), range(count), asf, array, NOISE_POWER), repeats
        )
        names = ("times", "at", "at_times", "carrier")
        ports = f"rows={array.rows},columns={array.columns},polarisations={array.polarisations}"
        settings = {name: getattr(links, name) for name in names} | {
            "ports": ports,
            "noise_power": NOISE_POWER,
        }
        auto, _ = timed(
            partial(asfest.estimate_channel, links.pilots, links.frequencies, **settings), repeats
        )
        size = f"{array.ports} × {ofdm.subcarriers} × {ofdm.symbols}"
        print_line(size, duration(drawing / count), duration(auto / count), f"{auto / drawing:.1f}×")


BENCHMARKS = {"ofdm-draws": draws}
