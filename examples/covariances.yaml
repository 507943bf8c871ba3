output: results-covariances
estimators: [auto, sample, oas.py:oas, tyler.py:tyler, esprit.py:esprit]
metrics: [absolute_nmse, absolute_downlink_nmse, lmmse_loss_db]
tune_for: absolute_nmse

antennas: [32]
families: [mixed]
snr_db: [0, 20]
ratios: [0.5, 2]
trials: 50
