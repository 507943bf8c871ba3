# A study that uses the config keys that commit 0d78548 added. Do not edit it.
output: results
seed: 3
antennas: 8
families: paths.npz
split: {training: 0.25, validation: 0.25, test: 0.5}
channel: {phase_error_deg: [0, 5]}
snr_db: 20
ratios: 2
grid: 32
trials: 6
validation_trials: 4
estimators: [auto, genie, plugins.py:tapered, plugins.py:prior]
metrics: [smoothed_l1, own_grid_l1, lmmse_loss_db, beamforming_loss_db, plugins.py:mean_angle_error]
tune_for: lmmse_loss_db
options:
  auto: {grid: auto}
  tapered: {taper: [1, 2]}
  prior: {count: 60}
  beamforming_loss_db: {beams: 2}
training: {families: [paths.npz], seconds: 60}
smoke: true
