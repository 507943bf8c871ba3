# A rebuild of the scenario of NVIDIA's Sionna Bench, which docs/ofdm.md compares with its leaderboard. It needs Sionna.
output: results-sionna-bench

antennas: [16]
array: {rows: 4}
families: [umi]
ofdm:
  subcarriers: 624
  subcarrier_khz: 15
  comb: 4  # four users share the pilot symbols
  symbols: 14
  pilot_symbols: [2, 11]
  prefix: 44/624
  carrier_ghz: 2.6
  speed_kmh: 3
  squint: false
snr_db: [-1.14, 8.86, 18.86, 23.86]  # a pilot's, at Eb/N₀ = −10, 0, 10 and 15 dB
trials: 1008
validation_trials: 20

estimators: [auto, ls, lmmse]
options:
  umi: {pattern: true, vertical: true, normalise: false}
  channel_nmse: {power: 1.66}  # the ensemble's mean power, so that the mean is the total error over the total energy
