# A dual-polarised panel of 4 × 8 elements: heat maps of the truth and the estimates, and the error against T and SNR.
output: results-panels

antennas: [64]  # ports in all
array: {rows: 4, polarisations: 2, vertical_spacing: 0.8}
families: [rect, cdl]
snr_db: [0, 10, 20]
ratios: [0.25, 1, 4]
trials: 50  # take several hundred for a paper
validation_trials: 20

estimators: [auto, em, bartlett, sample, toeplitz]
metrics: [absolute_nmse, absolute_downlink_nmse, lmmse_loss_db]
tune_for: absolute_nmse
