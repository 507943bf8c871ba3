# A study that uses every config key of format version 1 but dask_scheduler. Do not edit it.
output: results
seed: 3
antennas: [8]
families: [rect, cdl]
snr_db: [20]
ratios: [0.5, 2]
grid: 32
trials: 6
validation_trials: 5
carrier_ratio: 1.2
estimators: [nnls, gnnls, dnn, spice, burg, l2, bartlett, capon, em, cnn, ml, genie, program.py:auto]
p0: [1, 4]
options:
  dnn: {weights: dnn.safetensors}
  auto: {grid: [1, 2]}  # names that asfest has since come to use itself
tune:
  burg: {order: [3, 5]}
training: {steps: 5, batch: 4, samples: 16, optimizer: sgd, learning_rate: 0.1, snr_db: 20, ratios: 2, families: rect}
smoke: true
job_seconds: 100
job_threads: 1
seconds_per_trial: {auto: 0.001}
checkpoint_seconds: 20
