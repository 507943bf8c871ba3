"""The estimators on panels and hybrid arrays, against dense algebra and SciPy."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.optimize import nnls

from asfest import channel_covariance
from asfest.answers import covariance_of
from asfest.contract import Observations
from asfest.estimators.auto.arrays.fit import auto_on_array
from asfest.estimators.registry import find_method
from asfest.kernels.arrays import likelihood_steps as steps
from asfest.kernels.arrays.noise import fitted_noise
from asfest.kernels.arrays.outputs import each_recording
from asfest.model import stokes
from asfest.model.array import Array
from asfest.model.combiners import pooled

LINE, PANEL, POLARISED = Array(1, 16), Array(3, 5, 1, 0.5, 0.8), Array(2, 4, 2, 0.4, 0.7)
RECEIVERS = [(PANEL, None), (POLARISED, None), (Array(1, 8, 2), None), (LINE, 4), (PANEL, 5), (POLARISED, 6)]
WITH_ASF = ("auto", "bartlett", "capon", "nnls", "em", "covariance_omp")
PATHS = ((0.41, -0.23, 0.8, (0.8, 0.6j)), (-0.52, 0.2, 0.2, (0.0, 1.0)))  # ξ, η, power, polarisation


def complex_normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def path_vectors(array, paths=PATHS, ratio=1.0):
    """Columns whose outer products sum to the covariance."""
    ports = [np.sqrt(2) * np.array(p) if array.polarisations == 2 else 1 for *_, p in paths]
    elements = [np.sqrt(power) * array.steering_vector(xi, eta, ratio) for xi, eta, power, _ in paths]
    return np.transpose([np.kron(a, p) for a, p in zip(elements, ports, strict=True)])


def observe(rng, array, chains, n_snapshots=256, noise=0.1, count=1, paths=PATHS, combiners=None, cells=128):
    """The paths, seen through a codebook of up to 64 random phase shifters if there are `chains`."""
    snapshots = path_vectors(array, paths) @ complex_normal(rng, count, len(paths), n_snapshots)
    snapshots += np.sqrt(noise) * complex_normal(rng, count, array.ports, n_snapshots)
    covariance, groups = snapshots @ snapshots.conj().mT / n_snapshots, None
    if chains:
        if combiners is None:
            combiners = np.exp(2j * np.pi * rng.random((64, chains, array.ports)))
        combiners = combiners[np.arange(n_snapshots) % len(combiners)]
        groups = pooled(np.einsum("tcm,bmt->bct", combiners, snapshots), combiners)
        covariance = groups.back_projection
    vertical, grid = array.grids(cells)
    return Observations(
        covariance,
        n_snapshots,
        np.full(count, noise),
        grid,
        panel=None if array.is_line else array,
        vertical_grid=vertical if array.rows > 1 else None,
        hybrid=groups,
        carrier_ratio=1.1,
        wants_covariance=True,
    )


def with_exact_covariances(observations, paths=PATHS):
    vectors, groups = path_vectors(observations.array, paths), observations.groups
    noisy = vectors @ vectors.conj().T + observations.noise_power[0] * np.eye(observations.antennas)
    groups = replace(groups, covariance=groups.combiners @ noisy @ groups.combiners.conj().mT)
    return replace(observations, covariance=groups.back_projection, hybrid=observations.hybrid and groups)


def nmse(estimate, observations, paths=PATHS, downlink=False):
    vectors = path_vectors(observations.array, paths, 1.1 if downlink else 1.0)
    truth = vectors @ vectors.conj().T
    error = covariance_of(estimate, observations, downlink) - truth
    return np.mean(np.sum(np.abs(error) ** 2, axis=(1, 2))) / np.sum(np.abs(truth) ** 2)


def through_combiners(observations, matrices):
    """Each of n matrices as the groups see it, weighted by √T_k, as real columns of a design matrix."""
    groups = observations.groups
    seen = groups.combiners[0] @ matrices[:, None] @ groups.combiners[0].conj().mT
    return (seen * np.sqrt(groups.n_snapshots)[:, None, None]).reshape(len(matrices), -1).view(float).T


def matching_target(observations):
    groups = observations.groups
    signal = groups.covariance[0] - observations.noise_power[0] * np.eye(groups.covariance.shape[-1])
    return (signal * np.sqrt(groups.n_snapshots)[:, None, None]).ravel().view(float)


@pytest.mark.parametrize(("array", "chains"), RECEIVERS, ids=str)
def test_the_likelihood_and_its_gradient_are_sums_over_the_groups(rng, array, chains):
    observations = observe(rng, array, chains, n_snapshots=100)
    groups, (_, outputs) = observations.groups, next(each_recording(observations))
    vectors = path_vectors(array)
    model, combiners = vectors @ vectors.conj().T, groups.combiners[0]
    lags = array.lag_sums(model) / array.lag_sums(np.ones(model.shape))
    noisy = combiners @ model @ combiners.conj().mT + 0.3 * np.eye(combiners.shape[1])
    inverse, data = np.linalg.inv(noisy), groups.covariance[0] / outputs.unit
    costs = np.linalg.slogdet(noisy)[1] + np.trace(inverse @ data, axis1=1, axis2=2).real
    slopes = outputs.slopes(lags, 0.3)
    assert slopes.cost == pytest.approx(np.average(costs, weights=groups.n_snapshots))
    for sums, middle in zip(slopes.sums, (inverse @ data @ inverse, inverse), strict=True):
        mean = np.average(combiners.conj().mT @ middle @ combiners, axis=0, weights=groups.n_snapshots)
        np.testing.assert_allclose(sums, array.lag_sums(mean), atol=1e-9)
        assert array.traces(sums) == pytest.approx(mean.trace().real)


def test_a_polarised_step_is_that_of_scipys_matrix_root(rng):
    roots = complex_normal(rng, 3, 2, 2)
    power, seen, expected = matrices = roots @ roots.conj().mT
    parameters = stokes.from_matrices(matrices[..., None, None], 2).real
    gain = sqrtm(np.linalg.solve(expected, (seen + 0.1 * expected) / 1.1))
    ours = stokes.to_matrices(steps.stepped(parameters[0], parameters[1:]))[..., 0, 0]
    np.testing.assert_allclose(ours, gain @ power @ gain.conj().T, atol=1e-9)


@pytest.mark.parametrize(("array", "chains"), RECEIVERS, ids=str)
def test_plain_steps_raise_the_likelihood_of_fully_polarised_paths_in_little_noise(rng, array, chains):
    observations = observe(rng, array, chains, 50, 1e-4)
    (_, outputs), operators = next(each_recording(observations)), array.operators(observations.grids)
    path = steps.likelihood_steps(outputs, operators, steps.sharp_start(outputs, operators), momentum=False)
    assert np.diff([step.slopes.cost for step in islice(path, 12)]).max() < 0


@pytest.mark.parametrize(("array", "chains"), RECEIVERS, ids=str)
@pytest.mark.parametrize("name", WITH_ASF)
def test_finds_the_paths_with_their_power_and_polarisation(rng, name, array, chains):
    observations = observe(rng, array, chains)
    if name == "capon" and chains:
        with pytest.raises(ValueError, match="needs every antenna"):
            find_method(name)(observations)
        return
    estimate = find_method(name)(observations)
    power = estimate.power.reshape(-1, observations.grid.cells)
    row, column = np.unravel_index(power.argmax(), power.shape)
    assert estimate.converged.all() and power.min() >= 0
    assert observations.grid.xi[column] == pytest.approx(0.41, abs=0.07)
    assert array.rows == 1 or observations.vertical_grid.xi[row] == pytest.approx(-0.23, abs=0.07)
    assert power.sum() == pytest.approx(array.polarisations, rel=0.25)
    if array.polarisations == 2:
        polarisation = estimate.polarisation.reshape(2, 2, *power.shape)[..., row, column]
        np.testing.assert_allclose(polarisation, [[0.64, -0.48j], [0.48j, 0.36]], atol=0.1)
    assert nmse(estimate, observations) < (0.5 if name in ("bartlett", "capon") else 0.05)


@pytest.mark.parametrize(("array", "chains"), [(POLARISED, None), (LINE, 4)], ids=str)
@pytest.mark.parametrize("name", ["auto", "bartlett", "nnls", "em", "covariance_omp", "ls_covariance"])
def test_a_result_depends_on_its_own_recording_alone_and_scales_with_it(rng, name, array, chains):
    batch = observe(rng, array, chains, n_snapshots=32, count=3, cells=16)
    scales = np.array([1e-20, 0, 1e20])
    groups = batch.hybrid and replace(
        batch.hybrid, covariance=batch.hybrid.covariance * scales[:, None, None, None]
    )
    scaled = replace(
        batch, covariance=batch.covariance * scales[:, None, None], noise_power=0.1 * scales, hybrid=groups
    )
    together = covariance_of(find_method(name)(scaled), scaled)
    assert not together[1].any()
    for row in (0, 2):
        alone = batch[row : row + 1]
        expected = covariance_of(find_method(name)(alone), alone)[0]
        np.testing.assert_allclose(together[row] / scales[row], expected, atol=1e-4)


@pytest.mark.parametrize(("array", "chains"), [(POLARISED, None), (LINE, 4), (POLARISED, 2)], ids=str)
@pytest.mark.parametrize("name", ["auto", "bartlett", "em", "covariance_omp"])
@pytest.mark.parametrize(("n_snapshots", "noise"), [(1, 0.0), (1, 10.0), (200, 0.0)])
def test_answers_without_noise_or_drowned_in_it(rng, name, array, chains, n_snapshots, noise):
    estimate = find_method(name)(observe(rng, array, chains, n_snapshots, noise))
    assert np.isfinite(estimate.power).all() and estimate.power.min() >= 0
    assert noise or estimate.power.sum() > 0


@pytest.mark.parametrize(("array", "chains"), [(PANEL, None), (LINE, 4)], ids=str)
def test_nnls_reaches_scipys_least_distance(rng, array, chains):
    observations = observe(rng, array, chains, n_snapshots=24, cells=16)
    cells = [grid.cells for grid in observations.grids]
    design = through_combiners(
        observations, array.forward(np.eye(np.prod(cells)).reshape(-1, *cells), observations.grids)
    )
    target = matching_target(observations)
    ours = np.linalg.norm(design @ find_method("nnls")(observations).power.ravel() - target)
    assert ours == pytest.approx(nnls(design, target)[1], rel=1e-3)


def test_the_least_squares_covariance_is_that_of_dense_least_squares(rng):
    observations = observe(rng, PANEL, 5, n_snapshots=24)
    vectors = PANEL.steering_vector(*rng.uniform(-1, 1, (2, 200)))
    basis = vectors[:, :, None] * vectors[:, None].conj()
    weights = np.linalg.lstsq(
        through_combiners(observations, basis), matching_target(observations), rcond=1e-9
    )[0]
    values, vectors = np.linalg.eigh(np.tensordot(weights, basis, 1))
    expected = vectors * np.maximum(values, 0) @ vectors.conj().T
    np.testing.assert_allclose(find_method("ls_covariance")(observations).covariance[0], expected, atol=1e-6)


@pytest.mark.parametrize("array", [LINE, POLARISED], ids=str)
def test_on_a_digital_array_least_squares_is_the_toeplitz_average(rng, array):
    observations = observe(rng, array, None, n_snapshots=8)
    average, fitted = (find_method(name)(observations).covariance for name in ("toeplitz", "ls_covariance"))
    np.testing.assert_allclose(fitted, average, atol=1e-9)


@pytest.mark.parametrize(("array", "chains"), [(LINE, 4), (PANEL, 5), (POLARISED, 6)], ids=str)
@pytest.mark.parametrize("noise", [0.01, 1.0])
def test_a_hybrid_arrays_noise_power_is_found(rng, array, chains, noise):
    observations = replace(observe(rng, array, chains, 2048, noise), noise_power=np.zeros(1))
    assert fitted_noise(observations) == pytest.approx(noise, rel=0.25)


@pytest.mark.parametrize("array", [Array(4, 8, 1, 0.5, 0.8), Array(2, 6, 2)], ids=str)
def test_auto_gives_a_strong_path_between_cells_its_power(rng, array):
    paths = [(9.5 / 32, -4.5 / 25.6, 1.0, (0.8, 0.6j))]
    observations = with_exact_covariances(observe(rng, array, None, 128, 1e-3, cells=16), paths)
    assert nmse(auto_on_array(observations), observations, paths) < 0.05 / 128  # sampling adds 1/T


@pytest.mark.parametrize(("array", "chains"), [(POLARISED, None), (LINE, 4), (PANEL, 5)], ids=str)
def test_autos_error_falls_as_the_snapshots_grow(rng, array, chains):
    exact = with_exact_covariances(observe(rng, array, chains, 64))
    for n_snapshots in (10**3, 10**6):
        observations = replace(exact, n_snapshots=n_snapshots)
        assert nmse(auto_on_array(observations), observations, downlink=True) < 10 / n_snapshots


def test_auto_finds_more_paths_than_chains_behind_nested_switches(rng):
    paths = [(xi, 0.0, 1 / 7, None) for xi in np.linspace(-0.75, 0.7, 7)]
    nested = np.eye(12)[None, [0, 1, 2, 3, 7, 11]]
    observations = observe(rng, Array(1, 12), 6, 4000, paths=paths, combiners=nested)
    assert nmse(auto_on_array(observations), observations, paths, downlink=True) < 0.01


def test_the_window_in_eta_decides_the_downlink(rng):
    paths = [(0.3, -0.8, 1.0, None)]  # rows 0.8 wavelengths apart cannot tell it from η = 0.45
    centred = observe(rng, PANEL, None, paths=paths)
    moved = replace(centred, vertical_grid=PANEL.grids(128, -0.4)[0])
    for observations, eta, right in ((centred, 0.45, False), (moved, -0.8, True)):
        estimate = auto_on_array(observations)
        assert observations.vertical_grid.xi[estimate.power[0].sum(axis=1).argmax()] == pytest.approx(
            eta, abs=0.03
        )
        assert nmse(estimate, observations, paths) < 0.02
        assert (nmse(estimate, observations, paths, downlink=True) < 0.02) == right


@pytest.mark.parametrize(("array", "chains"), [*RECEIVERS, (Array(6, 1, 2), None)], ids=str)
def test_autos_cells_give_its_covariance(rng, array, chains):
    observations = observe(rng, array, chains, cells=256)
    estimate = auto_on_array(observations)
    from_cells = covariance_of(replace(estimate, covariance=None), observations)
    assert np.linalg.norm(from_cells - estimate.covariance) < 0.02 * np.linalg.norm(from_cells)
    assert np.linalg.eigvalsh(estimate.covariance).min() > -1e-12


def test_one_snapshot_of_a_path_keeps_most_of_its_power_on_a_panel():
    snapshot = Array(4, 8).steering_vector(0.31, -0.2)[:, None]
    covariance = channel_covariance(snapshot, ports="rows=4,columns=8", noise_power=0.01)
    assert 0.85 < covariance.trace().real / 32 < 1.05
