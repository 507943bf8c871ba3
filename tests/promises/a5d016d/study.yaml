# A study that uses the config keys that commit a5d016d added. It runs in that commit's `asfest init` folder.
# Do not edit it.
output: results
seed: 3
antennas: 16
array: {rows: 2, polarisations: 2, spacing: 0.5, vertical_spacing: 0.8, eta_centre: -0.1, rf_chains: [4, 16], combiner: phases}
families: cdl
snr_db: 10
ratios: 2
grid: 16
trials: 12
validation_trials: 4
estimators: [auto, sample, plugins.py:squared_scan]
metrics: [absolute_nmse, absolute_downlink_nmse, lmmse_loss_db, sgcs]
tune_for: absolute_nmse
options: {sgcs: {layers: 2, link: downlink}}
figures: {order: [squared_scan], names: {squared_scan: Proposed}}
keep_mb: 1
smoke: true
