# 3GPP channels on an array with phase errors, judged by what the link loses. uma and umi need Sionna.
output: results-channels

antennas: [64]
families: [uma, umi, cdl]
channel: {phase_error_deg: [0, 5, 10]}
snr_db: [0, 20]
ratios: [0.5, 2]
trials: 100
validation_trials: 20

estimators: [auto, cnn, burg, music_em, gnnls, sample, shrinkage]
p0: [32]  # a beamwidth on its 2,048 cells

metrics: [lmmse_loss_db, beamforming_loss_db, smoothed_l1]
tune_for: lmmse_loss_db
