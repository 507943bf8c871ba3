# A few RF chains behind phase shifters: the error against the number of chains and against T.
output: results-hybrid

antennas: [32]
array: {rf_chains: [4, 8, 16, 32], combiner: phases}  # 32 chains are the digital array, which is drawn as the limit
families: [cdl]
snr_db: [10]
ratios: [1, 2, 4]
trials: 50  # take several hundred for a paper
validation_trials: 10

estimators: [auto, em, bartlett, ls_covariance, covariance_omp]
metrics: [absolute_nmse, absolute_downlink_nmse, lmmse_loss_db]
tune_for: absolute_nmse
