"""The parts of `auto`, each against plain linear algebra, and its training."""

import json
from dataclasses import replace
from itertools import islice
from unittest.mock import patch

import numpy as np
import pytest
import torch

from asfest.kernels.clusters import shape_search
from asfest.kernels.clusters.fit import unit_data
from asfest.kernels.clusters.segments import segments
from asfest.kernels.clusters.shape_search import ShapeSearch
from asfest.kernels.clusters.spikes import lifted_spikes, spikes_in_cells
from asfest.kernels.likelihood.steps import Spectrum, misfit, steps
from asfest.kernels.likelihood.toeplitz import trace_form
from asfest.learning.auto import blend
from asfest.learning.auto import training as blend_training
from asfest.learning.auto.recipe import AutoRecipe
from asfest.learning.training.loop import train
from asfest.learning.weights import load_weights
from asfest.model.asf import Ensemble
from asfest.model.covariance import toeplitz
from asfest.model.families import mixed
from asfest.model.grid import Grid

THREE_SHAPES = Ensemble(
    *np.array([[[-0.6, -0.1, 0.3, 0.97]], [[0.25, 0.2, 0.0, 0.2]], [[0.3, 0.3, 0.1, 0.3]]]),
    np.array([[0, 1, 0, 2]], dtype=np.int8),
)


def binned(asf, bins):
    return np.diff(asf.cumulative(np.linspace(-1, 1, bins + 1)))[0]


def test_the_misfit_is_seen_over_expected_power(observe, rng):
    sample = observe(mixed(rng, 1), 12, 40).covariance[0]
    model, atoms = Spectrum(rng.random((1, 48)) / 24, np.array([0.1])), Grid(48).lags(12).T
    covariance = toeplitz(model.power @ atoms)[0] + 0.1 * np.eye(12)
    precision = np.linalg.inv(covariance)
    seen, expected = (
        np.einsum("gmn,nm->g", toeplitz(atoms), matrix).real
        for matrix in (precision @ sample @ precision, precision)
    )
    found = misfit(trace_form(sample)[None], model.lags(12), 48)
    assert found.cost[0] == pytest.approx(
        np.linalg.slogdet(covariance)[1] + np.trace(precision @ sample).real
    )
    np.testing.assert_allclose(np.exp(found.by_angle[0]), np.clip(seen / expected, 1 / 8, 8), rtol=1e-5)


def test_the_steps_reach_the_conditions_of_maximum_likelihood(observe, rng):
    observations = observe(mixed(rng, 3), 12, 40, 10.0)
    forms = np.array([trace_form(sample) for sample in observations.covariance])
    start = Spectrum(np.full((3, 96), 1 / 96), observations.noise_power)
    reached = next(islice(steps(forms, start), 200, None))
    ratio = misfit(forms, reached.lags(12), 96).by_angle
    assert ratio.max() < 2e-3 and np.abs(reached.power * ratio).sum(axis=1).max() < 2e-3


def test_segments_recover_the_clusters_of_an_exact_spectrum():
    found = segments(binned(THREE_SHAPES, 1024), 16)
    found = found[found[:, 2] > 0.01]
    centre, width, power, shape = found[np.argsort(found[:, 0])].T
    np.testing.assert_allclose([centre, power], [THREE_SHAPES.centre[0], THREE_SHAPES.power[0]], atol=0.01)
    np.testing.assert_allclose(width, THREE_SHAPES.width[0], atol=0.02)
    assert list(shape[[0, 1, 3]]) == [0, 1, 2]


def test_the_search_mends_wrong_shapes_and_a_missing_source(observe):
    observations = observe(THREE_SHAPES, 64, 2000)
    start = replace(THREE_SHAPES, power=THREE_SHAPES.power * [1, 1, 0, 1], shape=np.array([[0, 2, 0, 1]]))
    fit = ShapeSearch(unit_data(observations, 0, 1.0), False, np.inf).run(binned(start, 1024))
    centre, width, _, shape = fit.clusters[np.argsort(fit.clusters[:, 0])].T
    np.testing.assert_allclose([centre, width], [THREE_SHAPES.centre[0], THREE_SHAPES.width[0]], atol=0.005)
    assert list(shape[[0, 1, 3]]) == [0, 1, 2]


def test_a_rough_fit_takes_all_its_missing_sources_in_one_move(observe):
    truth = Ensemble.flat(np.linspace(-0.8, 0.8, 8), np.zeros(8), [0.19] * 5 + [0.02] * 3)
    data = unit_data(observe(truth, 64, 500), 0, 1.0)
    start = binned(replace(truth, power=truth.power * (truth.power > 0.1)), 1024)
    one_by_one = ShapeSearch(data, False, np.inf).run(start)
    with patch.object(shape_search, "fit_clusters", wraps=shape_search.fit_clusters) as fit:
        at_once = ShapeSearch(data, False, one_by_one.cost).run(start)
    assert [len(call.args[2].shapes) for call in fit.call_args_list[:2]] == [5, 8]
    np.testing.assert_allclose(np.sort(at_once.clusters[:, 0]), truth.centre[0], atol=0.002)


@pytest.mark.parametrize("spacing", [0.3, 0.5])
def test_spikes_keep_their_cell_or_their_mean_angle(spacing, rng):
    grid, power = Grid(37, spacing), rng.random((20, 3))
    u = rng.uniform(-0.9, 0.9, power.shape) * grid.span
    counted = [
        np.histogram(row, grid.edges, weights=weights)[0] for row, weights in zip(u, power, strict=True)
    ]
    np.testing.assert_allclose(spikes_in_cells(grid, u, power, keep_angle=False), counted, atol=1e-12)
    shared = spikes_in_cells(grid, u, power, keep_angle=True)
    np.testing.assert_allclose([shared.sum(1), shared @ grid.centres], [power.sum(1), (power * u).sum(1)])


def test_spikes_are_lifted_off_their_base_at_their_mean_angles():
    u, power = np.array([[-0.3071, 0.9983], [0.5, 0.0]]), np.array([[1.0, 2.0], [0.0, 0.0]])
    rest, found_u, found = lifted_spikes(0.01 + spikes_in_cells(Grid(64), u, power, keep_angle=True))
    np.testing.assert_allclose(rest, 0.01)
    np.testing.assert_allclose([np.sort(found_u[0]), np.sort(found[0])], [u[0], power[0]])
    assert not found[1].any()


def test_the_weights_are_interpolated_round_the_circle(rng):
    power, weights = rng.random((1, 2, 64)), rng.random((1, 2, 8))
    between = [np.interp(Grid(64).centres, Grid(8).centres, row, period=2) for row in weights[0]]
    np.testing.assert_allclose(blend.blended(power, weights, blend.RAMPS), (power * between).sum(axis=1))


def test_the_loss_has_the_error_of_the_lmmse_filter(rng):
    lags = mixed(rng, 2).lags(9)
    (assumed, true), identity = toeplitz(lags), np.eye(9)

    def error(covariance):
        gain = covariance @ np.linalg.inv(covariance + 0.1 * identity)
        missed = identity - gain
        return np.trace(missed @ true @ missed.conj().T).real + 0.1 * np.linalg.norm(gain) ** 2

    parts = torch.tensor(np.stack([lags.real, lags.imag], axis=1))
    excess = blend_training._filter_excess(parts[:1], parts[1:], torch.tensor([0.1]))
    assert 0.1 * excess.item() == pytest.approx(error(assumed) - error(true), rel=1e-5)


def test_a_mirrored_group_is_that_of_the_mirrored_channel(rng):
    group = blend_training.draw_group(rng, 8).mirrored()
    lags = group.truth.astype(float) / 256 @ Grid(256).lags(8).T
    np.testing.assert_allclose(np.stack([lags.real, lags.imag], axis=1), group.lags[:, 0], atol=0.01)


def test_the_default_recipe_made_the_shipped_weights_and_still_runs(tmp_path, monkeypatch):
    shipped, recipe = load_weights(blend.BLEND_WEIGHTS, "auto")
    assert recipe == json.loads(AutoRecipe().model_dump_json())
    monkeypatch.setattr(blend_training, "_ANTENNA_SHARES", {8: 1.0})
    monkeypatch.setattr(blend_training, "_VALIDATION_GROUPS", 1)
    path, curve = tmp_path / "auto.safetensors", tmp_path / "curve.csv"
    train(AutoRecipe(steps=20, groups=1), path, curve, checkpoint=tmp_path / "checkpoint")
    trained = load_weights(path, "auto")[0]
    assert {name: w.shape for name, w in trained.items()} == {name: w.shape for name, w in shipped.items()}
    losses = np.loadtxt(curve, delimiter=",", skiprows=1)[:, 1]
    assert losses[-3:].mean() < losses[:3].mean() - 0.05
