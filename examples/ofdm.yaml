# An OFDM study with two channel estimators of your own. A key that is left out has asfest's default.
output: results-channel

antennas: [16]  # M
families: [cdl]  # also uma, umi, a path file with delays, FILE.py:FUNCTION, or a file of measured pilots
ofdm:
  subcarriers: 144
  subcarrier_khz: 30
  comb: [2, 4]  # a list is swept, except for pilot_symbols
  symbols: 14
  pilot_symbols: [2, 11]
  carrier_ghz: 3.5
  speed_kmh: 3
snr_db: [-10, 0, 10, 20]
trials: 50  # at each point
validation_trials: 20

# Yours is FILE.py:FUNCTION. genie is told the paths, and only marks the limit.
estimators: [delay_window.py:window, delay_window.py:profile, auto, ls, lmmse, genie]
