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
p0: [16]
# gnnls keeps its 128 cells, which shows what they cost.
options:
  auto: {grid: auto}
  cnn: {grid: auto}
  burg: {grid: auto}
  music_em: {grid: auto}
# Burg's own candidates suit l1. The link wants a lower floor, and null is its default rule.
tune:
  burg: {margin: [null, 0, 0.2]}

metrics: [lmmse_loss_db, beamforming_loss_db, smoothed_l1]
tune_for: lmmse_loss_db
