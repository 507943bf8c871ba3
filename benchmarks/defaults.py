"""How much accuracy the classical estimators' default options give away."""

from asfest.estimators.registry import find_method
from asfest.metrics import l1
from benchmarks.measure import draw, print_header, print_line

METHODS = ("gnnls", "l2", "burg", "capon", "bartlett")
POINTS = (
    ("rect", 64, 2, 20),
    ("rect", 64, 8, 20),
    ("rect", 32, 2, 20),
    ("rect", 32, 8, 20),
    ("rect", 64, 0.5, 0),
    ("rect", 64, 2, -10),
    ("gaussian", 64, 2, 20),
    ("mixed", 64, 2, 20),
    ("cdl", 64, 2, 20),
)
VALIDATION, TEST = 100, 500


def defaults() -> None:
    """Print the mean l1 with no options, and with the best candidate on separate draws."""
    print_header("family, M, T/M, SNR", *(f"`{name}`" for name in METHODS))
    for family, antennas, ratio, snr_db in POINTS:
        observations, ensemble = draw(VALIDATION + TEST, antennas, 128, ratio, snr_db, family)
        truth, cells = ensemble.cell_powers(128), []
        validation, test = observations[:VALIDATION], observations[VALIDATION:]
        for method in map(find_method, METHODS):
            candidates = method.candidates(antennas, observations.n_snapshots, {})
            scores = [l1(method(validation, **c).power, truth[:VALIDATION]).mean() for c in candidates]
            tuned = candidates[scores.index(min(scores))]
            errors = [l1(method(test, **options).power, truth[VALIDATION:]).mean() for options in ({}, tuned)]
            cells.append("{:.3f} / {:.3f}".format(*errors))
        print_line(f"`{family}`, {antennas}, {ratio:g}, {snr_db} dB", *cells)


BENCHMARKS = {"defaults": defaults}
