# Every rule and every estimator at a small size. It shows that all works; its numbers are not for citing.
output: results-quick
smoke: true

estimators: [nnls, gnnls, dnn, spice, burg, l2, bartlett, capon, em, cnn, ml, auto, music_em,
  sample, shrinkage, toeplitz, genie]
antennas: [32]
snr_db: [0, 20]
ratios: [2, 4, 8]
p0: [1, 4, 16]
trials: 50
validation_trials: 20
training: {steps: 600, batch: 128, samples: 5000}
