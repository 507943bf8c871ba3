import numpy as np
import pytest

import asfest
from asfest import Array, AsfestWarning, cramer_rao_bound
from asfest.model.exact import exact_covariance
from asfest.model.hybrid import draw_combiners
from asfest.model.paths import ensemble_from
from asfest.model.sampling import complex_normal

SOURCE = {"power": [[1]], "xi": [[0.3]], "eta": [[-0.2]]}


@pytest.mark.parametrize("array", [Array(1, 16), Array(1, 5, spacing=0.8), Array(3, 4, 1, 0.5, 0.8)], ids=str)
@pytest.mark.parametrize("snr_db", [-5, 20, 60])
def test_one_source_has_the_closed_form(array, snr_db):
    """Its power has the relative variance (1 + x)²/T, where x = N₀/M, and each angle adds x(1 + x)/T."""
    x, angles = 10 ** (-snr_db / 10) / array.ports, 1 + (array.rows > 1)
    expected = ((1 + x) ** 2 + angles * x * (1 + x)) / 40
    assert cramer_rao_bound(SOURCE, array, n_snapshots=40, snr_db=snr_db) == pytest.approx(
        [expected], rel=1e-7
    )


@pytest.mark.parametrize(("carrier_ratio", "noise_known"), [(1.0, True), (1.2, False)])
def test_it_is_the_plain_formula_behind_a_response_and_combiners(carrier_ratio, noise_known, rng):
    array, names = Array(2, 4, 1, 0.5, 0.7), ("power", "xi", "eta", "width", "eta_width")
    theta = np.array([[0.7, 0.3], [0.4, -0.5], [0.1, -0.3], [0.2, 0.3], [0.25, 0.1]])
    combiners, response = complex_normal(rng, (30, 3, 8)), np.eye(8) + 0.2 * complex_normal(rng, (8, 8))

    def clusters(theta):
        return dict(zip(names, theta[:, None], strict=True), shape="gaussian")

    def covariances(theta, ratio):
        matrix = theta[0].sum() * exact_covariance(ensemble_from(clusters(theta), ""), array, ratio)[0]
        return response @ matrix @ response.conj().T if ratio == 1 else matrix

    def slopes(ratio):
        steps = 1e-5 * np.eye(10).reshape(10, 5, 2)
        return [(covariances(theta + h, ratio) - covariances(theta - h, ratio)) / 2e-5 for h in steps]

    fisher, unknowns = 0, slopes(1) + [np.eye(8)] * (not noise_known)
    for w in combiners:
        total = w @ (covariances(theta, 1) + 0.1 * np.eye(8)) @ w.conj().T
        whitened = np.linalg.solve(total, w @ unknowns @ w.conj().T)
        fisher += np.einsum("imn,jnm->ij", whitened, whitened).real
    jacobian = np.reshape(slopes(carrier_ratio), (10, -1)).T
    error = np.trace(jacobian @ np.linalg.inv(fisher)[:10, :10] @ jacobian.conj().T).real
    known = {"combiners": combiners, "response": response, "noise_known": noise_known}
    bound = cramer_rao_bound(
        clusters(theta), array, n_snapshots=30, snr_db=10, carrier_ratio=carrier_ratio, **known
    )
    assert bound == pytest.approx([error / np.linalg.norm(covariances(theta, carrier_ratio)) ** 2], rel=1e-4)


def test_as_many_chains_as_antennas_are_the_digital_array(rng):
    digital, fixed, changing = (
        cramer_rao_bound(SOURCE, Array(2, 2, 2), n_snapshots=9, snr_db=0, combiners=combiners)
        for combiners in (None, complex_normal(rng, (8, 8)), draw_combiners(rng, "phases", 9, 8, 8))
    )
    np.testing.assert_allclose([fixed, changing], [digital, digital])


@pytest.mark.parametrize(
    ("xi", "combiners"),
    [
        ([0.2, 0.2], None),
        (np.linspace(-0.9, 0.9, 600), None),
        ([0.2], np.eye(6)[:1]),
        ([0.2, 0.7], np.eye(6)[:2]),
    ],
    ids=["twins", "more paths than lags", "one antenna", "two antennas"],
)
def test_a_singular_fisher_matrix_gives_infinity_and_a_warning(xi, combiners):
    paths = {"xi": [xi], "power": np.ones((1, len(xi)))}
    with pytest.warns(AsfestWarning, match="Fisher matrix is singular for 1 of 1"):
        assert np.isinf(cramer_rao_bound(paths, 6, n_snapshots=10, snr_db=10, combiners=combiners))


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"combiners": np.ones((2, 5))}, "for 5 antennas, but the array has 6"),
        ({"combiners": np.ones((3, 1, 6))}, "do not fit"),
        ({"response": np.ones(6)}, "response must be finite, with shape"),
        ({"n_snapshots": 0}, "n_snapshots"),
    ],
)
def test_bad_input_is_named(wrong, message):
    with pytest.raises(ValueError, match=message):
        asfest.cramer_rao_bound(SOURCE, 6, **{"n_snapshots": 10, "snr_db": 10} | wrong)
