# The study. A key that is left out has asfest's default, and asfest's docs/config.md has every key.
output: results

antennas: [32]  # M
families: [rect]  # also gaussian, laplacian, mixed, cdl, a path file or FILE.py:FUNCTION
snr_db: [0, 10, 20]
ratios: [0.5, 2, 8]  # snapshots over antennas, T/M
trials: 100  # at each point

# `asfest methods` lists the built-in estimators. Yours is FILE.py:FUNCTION.
estimators: [bartlett, nnls, cnn, tapered.py:tapered]
options:
  tapered: {taper: [0, 1]}  # a list is swept: one line in every figure for each value
