"""asfest as the channel estimator of a Sionna link: `python sionna_link.py` prints bit error rates."""

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel import OFDMChannel, gen_single_sector_topology, tr38901
from sionna.phy.mapping import BinarySource, Mapper
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import LinearDetector, LSChannelEstimator, ResourceGrid, ResourceGridMapper

import asfest


class AsfestChannelEstimator:
    """Takes and returns what Sionna's estimators do. `array` holds asfest's arguments for the array."""

    def __init__(self, grid, **array):
        self.grid, self.array, pattern = grid, array, grid.pilot_pattern
        self.sent = np.zeros(pattern.mask.shape, complex)  # (transmitter, stream, symbol, subcarrier)
        self.sent[pattern.mask.cpu().numpy() != 0] = pattern.pilots.cpu().numpy().ravel()
        self.bins = np.asarray(grid.effective_subcarrier_ind)

    def __call__(self, y, no):
        """`y` is (batch, receiver, antenna, symbol, FFT bin), and `no` its noise power, one number."""
        received = y.cpu().numpy()[..., self.bins]
        frequencies = self.grid.subcarrier_spacing * (self.bins - self.grid.fft_size // 2)
        times = self.grid.ofdm_symbol_duration * np.arange(self.grid.num_ofdm_symbols)
        shape = (*y.shape[:3], *self.sent.shape)
        channel, variance = np.empty(shape, received.dtype), np.empty(shape, received.real.dtype)
        for stream in np.ndindex(self.sent.shape[:2]):
            symbols, subcarriers = (np.flatnonzero(self.sent[stream].any(axis=axis)) for axis in (1, 0))
            sent = self.sent[stream][symbols[:, None], subcarriers]
            result = asfest.estimate_channel(
                (received[..., symbols[:, None], subcarriers] / sent).mT,
                frequencies[subcarriers],
                times=times[symbols],
                at=frequencies,
                at_times=times,
                noise_power=float(no) * np.mean(np.abs(sent) ** -2),
                **self.array,
            )
            channel[:, :, :, *stream] = result.channel.values.mT
            variance[:, :, :, *stream] = result.error_variance.values.mT
        return torch.from_numpy(channel).to(y.device), torch.from_numpy(variance).to(y.device)


def bit_error_rates(slots=8, subcarriers=240, no=0.1, users=4, carrier=3.5e9):
    """Uncoded 16-QAM from UMi users to a dual-polarised panel, with Sionna's LMMSE detector."""
    config.seed = 1
    grid = ResourceGrid(
        14,
        subcarriers,
        30e3,
        users,
        1,
        subcarriers // 12,
        pilot_pattern="kronecker",
        pilot_ofdm_symbol_indices=[2, 11],
    )
    station = tr38901.AntennaArray(2, 4, "dual", "cross", "38.901", carrier)
    handset = tr38901.Antenna("single", "V", "omni", carrier)
    model = tr38901.UMi(carrier, "low", handset, station, "uplink", False, False)
    model.set_topology(*gen_single_sector_topology(slots, users, "umi"))
    bits = BinarySource()([slots, users, 1, 4 * grid.num_data_symbols])
    no = torch.tensor(no, device=bits.device)
    channel = OFDMChannel(model, grid, normalize_channel=True, return_channel=True)
    y, true = channel(ResourceGridMapper(grid)(Mapper("qam", 4)(bits)), no)

    # Sionna numbers the ports by polarisation, then by column, and starts each column at the top.
    ours = AsfestChannelEstimator(grid, ports="polarisations=2,columns=4,rows=2", first_row="top")
    estimates = {
        "least squares": LSChannelEstimator(grid, "lin")(y, no),
        "asfest": ours(y, no),
        "the true channel": (true, torch.zeros(())),
    }
    streams = StreamManagement(np.ones((1, users), int), 1)
    detector = LinearDetector("lmmse", "bit", "maxlog", grid, streams, "qam", 4, hard_out=True)
    return {
        name: (detector(y, *estimate, no) != bits).float().mean().item()
        for name, estimate in estimates.items()
    }


if __name__ == "__main__":
    for name, rate in bit_error_rates().items():
        print(f"{name}: {rate:.2e}")
