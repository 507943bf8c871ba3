# What reviewers ask of a new estimator: rates, the Cramér-Rao bound, held-out scores, angle errors and strong rivals.
# Put yours in the place of tapered. To score measured data too, add a file of recordings to `families`.
output: results-reviewer

antennas: [32]
array: {spacing: [0.5, 0.25, 0.4]}  # the other figures take the first
families: [rect]
snr_db: [-10, 0, 10]
ratios: [0.5, 2, 8]
trials: 50  # take several hundred for a paper
validation_trials: 10

estimators: [examples/tapered.py:tapered, auto, sbl, gmm, shrinkage]
metrics: [absolute_nmse, spectral_efficiency, angle_error_deg, sgcs,
  held_out_likelihood, held_out_beam_power, held_out_prediction_nmse]
tune_for: absolute_nmse

figures:
  names: {tapered: Tapered scan}
