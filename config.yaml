# The default study. docs/config.md has every key.
output: results
seed: 1

antennas: [32, 64]  # M
families: [rect]  # also gaussian, laplacian, mixed, cdl, uma, umi, a path file or FILE.py:FUNCTION
snr_db: [-10, 0, 10, 20, 30]
ratios: [0.5, 1, 2, 4, 8]  # snapshots over antennas, T/M
trials: 500  # at each point

# Add your own as FILE.py:FUNCTION. genie is told the truth, and only marks the limit.
estimators: [nnls, gnnls, dnn, spice, burg, l2, bartlett, capon, em, cnn, ml, auto, genie]
p0: [1, 2, 4, 8, 16, 32]  # gnnls's widest pulse, in cells
