"""`asfest channel`."""

import json

import numpy as np
import pytest
from scipy.io import loadmat

from asfest.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line):
        with pytest.raises(SystemExit) as stopped:
            main(["channel", *line.split()])
        return stopped.value.code, *capsys.readouterr()

    return call


def test_fills_empty_subcarriers_and_writes_the_channel_and_the_map(ofdm, run, tmp_path):
    truth = ofdm.channel(ofdm.line, 60e3 * np.arange(-64, 64), [0, 1e-5])
    pilots = ofdm.noisy(truth[:, ::2])
    pilots[:, 31:33] = 0
    np.save("csi.npy", pilots.conj().transpose(2, 1, 0))
    flags = "--antennas 16 --subcarrier-spacing 120e3 --conjugate --comb 2"
    code, out, err = run(f"csi.npy {flags} -o h.mat --plot map.png")
    assert (code, err) == (0, "") and "subcarriers on axis 1" in out and "+24." in out
    assert np.mean(np.abs(loadmat("h.mat")["channel"] - truth.conj()) ** 2) < 2e-3
    assert (tmp_path / "map.png").stat().st_size > 5000


def test_a_wide_band_gets_its_right_angles_with_the_carrier(ofdm, run):
    frequency = np.linspace(200, 1000, 40)
    sine = 0.5 * (frequency < 500) - 0.5 * (frequency > 700)
    waves = np.exp(1j * np.pi * np.outer(range(16), sine * frequency / 1000)) * (sine != 0)
    np.savez(
        "wide.npz", Y=ofdm.noisy(waves[:, None] * ofdm.noisy(np.zeros((6, 40)), 1.0)), frequency=frequency
    )
    summary = json.loads(run("wide.npz --antennas 16 --carrier 1000 --json")[1])
    assert sorted(row["theta_deg"] for row in summary["directions"][:2]) == pytest.approx([-30, 30], abs=1.5)
    assert "--carrier" in run("wide.npz --antennas 16 --method ls")[2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--subcarrier-spacing"),
        ("--subcarrier-spacing 120", "unit is Hz"),
        ("--subcarrier-spacing 120e3 --combiners csi.npy", "not supported"),
        ("--subcarrier-spacing 120e3 -o csi.npy", "input file"),
    ],
)
def test_refuses(ofdm, run, flags, message):
    np.save("csi.npy", ofdm.channel(ofdm.line, ofdm.frequencies))
    code, _, err = run(f"csi.npy --antennas 16 {flags}")
    assert code == 1 and message in err
