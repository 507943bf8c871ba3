# Users in the near field of a line of 64: the loss against their distance, beside a polar-domain greedy rival.
output: results-near-field

antennas: [64]
array: {nearest: 20}  # in wavelengths. The line is 32 wide, and its far field begins at 2,000
families: [near_field]
options:
  near_field: {distance: [20, 60, 200, 600]}  # sources lie between this and twice as far
snr_db: [10]
ratios: [1]
trials: 50  # take several hundred for a paper
validation_trials: 5

# With `nearest`, covariance_omp picks its paths from directions and distances.
estimators: [auto, covariance_omp, em, shrinkage]
metrics: [lmmse_loss_db, absolute_nmse]
tune_for: lmmse_loss_db
