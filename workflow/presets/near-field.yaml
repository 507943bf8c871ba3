# Users in the near field of a line of 128: the loss against their distance, beside a polar-domain greedy rival.
output: results-near-field

antennas: [128]
array: {nearest: 60}  # in wavelengths. The line is 64 wide, and its far field begins at 8,000
families: [near_field]
options:
  near_field: {distance: [60, 200, 600, 2000]}  # sources lie between this and twice as far
snr_db: [10]
ratios: [0.5]
trials: 50  # take several hundred for a paper
validation_trials: 10

# With `nearest`, covariance_omp picks its paths from directions and distances. em and sbl run here too.
estimators: [auto, covariance_omp, shrinkage]
metrics: [lmmse_loss_db, absolute_nmse]
tune_for: lmmse_loss_db
