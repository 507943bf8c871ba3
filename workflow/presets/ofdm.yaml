# OFDM channel estimation on a line of 32: the NMSE against SNR, comb and speed. Under 10 minutes on two cores.
output: results-ofdm

antennas: [32]
families: [cdl]  # also uma, umi, a path file with delays, or a file of measured pilots
ofdm:
  subcarriers: 192
  subcarrier_khz: 30
  comb: [2, 4, 8]  # the other figures take the first value of a sweep
  symbols: 14
  pilot_symbols: [2, 11]
  carrier_ghz: 3.5
  speed_kmh: [3, 60, 120]
snr_db: [-10, 0, 10, 20]
trials: 50  # take several hundred for a paper
validation_trials: 10

estimators: [auto, ls, dft, kronecker, lmmse, genie]
