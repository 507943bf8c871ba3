import logging

import numpy as np
import pytest
import safetensors.numpy
import torch

from asfest.estimators.dnn import dnn
from asfest.learning.dnn import dense, dense_symmetry
from asfest.learning.layers import Layers
from asfest.learning.recipes import CnnRecipe, DnnRecipe
from asfest.learning.training.hardware import chosen_device, uses_bfloat16
from asfest.learning.training.loop import train
from asfest.learning.weights import load_weights
from asfest.model.asf import Ensemble
from asfest.model.families import rect

SMALL = DnnRecipe(
    seed=0, antennas=8, grid=32, snr_db=(10, 20), ratios=(2, 4), steps=12, batch=32, samples=512
)


class Interrupted(Exception):
    pass


def run(recipe, folder, stop_at=None):
    def progress(step, steps):
        if step == stop_at:
            raise Interrupted

    paths = folder / "weights.safetensors", folder / "curve.csv"
    seconds = 0 if stop_at else 1000
    train(recipe, *paths, checkpoint=folder / "checkpoint", checkpoint_seconds=seconds, progress=progress)
    return paths


@pytest.mark.parametrize(
    "recipe",
    [
        SMALL,
        *(SMALL.model_copy(update=x) for x in ({"optimizer": "sgd"}, {"symmetry": 8})),
        CnnRecipe(steps=3),
    ],
    ids=["adam", "sgd", "tied", "cnn"],
)
def test_an_interrupted_run_resumes_to_the_same_bytes(recipe, tmp_path, caplog):
    whole = run(recipe, tmp_path / "whole")
    with pytest.raises(Interrupted):
        run(recipe, tmp_path / "cut", stop_at=2)
    assert [path.name for path in (tmp_path / "cut").iterdir()] == ["checkpoint"]
    with caplog.at_level(logging.INFO):
        resumed = run(recipe, tmp_path / "cut")
    assert "resuming at step 2" in caplog.text
    assert [path.read_bytes() for path in resumed] == [path.read_bytes() for path in whole]
    assert not (tmp_path / "cut" / "checkpoint").exists()


@pytest.mark.parametrize("damage", ["cut", "another recipe"])
def test_a_checkpoint_that_does_not_fit_is_not_resumed(damage, tmp_path, caplog):
    with pytest.raises(Interrupted):
        run(SMALL.model_copy(update={"seed": int(damage != "cut")}), tmp_path, stop_at=2)
    if damage == "cut":
        (tmp_path / "checkpoint").write_bytes((tmp_path / "checkpoint").read_bytes()[:-100])
    assert run(SMALL, tmp_path)[0].read_bytes() == run(SMALL, tmp_path / "clean")[0].read_bytes()
    assert "starting from step 0" in caplog.text


@pytest.mark.parametrize(("optimizer", "bound"), [("adam", 0.5), ("sgd", 1.0)])
def test_the_papers_network_learns(optimizer, bound, tmp_path):
    weights, curve = run(SMALL.model_copy(update={"steps": 400, "optimizer": optimizer}), tmp_path)
    errors = np.genfromtxt(curve, delimiter=",", names=True)["validation_l1"]
    assert errors[-1] < min(bound, errors[0])  # an even spread has about 1.55
    tensors, recipe = load_weights(weights, "dnn")
    assert [len(tensors[f"layer{i}.bias"]) for i in range(5)] == [128, 256, 512, 1024, 32]
    assert DnnRecipe(**recipe).optimizer == optimizer


def test_wrong_weights_are_refused_by_name(tmp_path, observe, rng):
    weights, _ = run(SMALL, tmp_path)
    observations = observe(rect(rng, 1), 16)
    (tmp_path / "cut").write_bytes(weights.read_bytes()[:5000])
    safetensors.numpy.save_file({"x": np.ones(1)}, tmp_path / "foreign")
    safetensors.numpy.save_file({"x": np.ones(1)}, tmp_path / "newer", {"format_version": "99"})
    for path, cause in {
        None: "needs the option weights",
        weights: "trained for 8 antennas, not 16",
        tmp_path / "missing": "no weights file",
        tmp_path / "cut": "is cut",
        tmp_path / "foreign": "not written by asfest",
        tmp_path / "newer": "format_version 99",
    }.items():
        with pytest.raises(ValueError, match=cause):
            dnn(observations, weights=path)
    with pytest.raises(ValueError, match="weights for dnn, not for cnn"):
        load_weights(weights, "cnn")


@pytest.mark.parametrize(("antennas", "cells", "sectors"), [(8, 32, 2), (13, 48, 16), (64, 128, 128)])
def test_tied_weights_are_the_papers_network_and_turn_with_the_asf(antennas, cells, sectors, rng):
    first = {}
    for name, (outputs, inputs, gain) in dense.layer_sizes(antennas, cells).items():
        first[f"{name}.weight"] = rng.normal(0, gain / inputs**0.5, (outputs // sectors, inputs))
        first[f"{name}.bias"] = rng.normal(0, 0.1, outputs // sectors)
    first = {name: torch.tensor(array, dtype=torch.float32) for name, array in first.items()}
    layers = Layers({name: x.numpy() for name, x in dense_symmetry.untied(first, sectors).items()})

    def inputs(turn):
        asf = Ensemble.flat([-0.8 + turn, -0.3 + turn], [0.2, 0.1], [0.7, 0.3])
        return asf.lags(antennas).astype(np.complex64).view(np.float32)

    plain = dense.logits(layers, inputs(0))
    assert plain.std() > 0.01 and plain.shape == (1, cells)
    assert dense_symmetry.logits(first, torch.tensor(inputs(0)), sectors).numpy() == pytest.approx(
        plain, abs=1e-5
    )
    turned = dense.logits(layers, inputs(2 / sectors))
    assert turned == pytest.approx(np.roll(plain, cells // sectors), abs=1e-5)


def test_tying_learns_faster_and_stores_the_full_network(tmp_path):
    errors = {}
    for sectors in (1, 16):
        weights, curve = run(SMALL.model_copy(update={"steps": 80, "symmetry": sectors}), tmp_path)
        errors[sectors] = np.genfromtxt(curve, delimiter=",", names=True)["validation_l1"][-1]
    assert errors[16] < 0.8 * errors[1]
    tensors, _ = load_weights(weights, "dnn")
    assert [len(tensors[f"layer{i}.weight"]) for i in range(5)] == [128, 256, 512, 1024, 32]


@pytest.mark.parametrize(("symmetry", "grid"), [(3, 96), (64, 32), (256, 256)])
def test_a_symmetry_that_splits_a_unit_is_refused(symmetry, grid):
    with pytest.raises(ValueError, match="symmetry must divide"):
        DnnRecipe(**SMALL.model_dump() | {"symmetry": symmetry, "grid": grid})


def test_it_trains_on_any_named_family(tmp_path):
    recipe, paths = SMALL.model_copy(update={"families": ("mine",)}), (tmp_path / "w", tmp_path / "c")
    with pytest.raises(ValueError, match="no family 'mine'"):
        train(recipe, *paths, checkpoint=tmp_path / "checkpoint")
    train(recipe, *paths, checkpoint=tmp_path / "checkpoint", families={"mine": rect})
    assert paths[1].read_text() == run(SMALL, tmp_path)[1].read_text()


@pytest.mark.parametrize("symmetry", [1, 8])
def test_the_precision_changes_only_the_rounding(symmetry, tmp_path):
    losses = []
    for precision in ("float32", "bfloat16"):
        recipe = SMALL.model_copy(update={"steps": 1, "precision": precision, "symmetry": symmetry})
        losses.append(np.genfromtxt(run(recipe, tmp_path)[1], delimiter=",", names=True)["train_loss"])
    assert 0 < abs(losses[1] / losses[0] - 1) < 0.01


@pytest.mark.parametrize(("amx", "avx512_bf16"), [(False, False), (False, True), (True, False)])
def test_auto_takes_bfloat16_where_the_processor_has_it(amx, avx512_bf16, monkeypatch):
    monkeypatch.setattr(torch.cpu, "_is_amx_tile_supported", lambda: amx)
    monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: avx512_bf16)
    chosen = [uses_bfloat16(x, torch.device("cpu")) for x in ("auto", "float32", "bfloat16")]
    assert chosen == [amx or avx512_bf16, False, True]


def test_a_gpu_is_used_if_present_and_never_replaced_in_silence(monkeypatch, tmp_path):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert [chosen_device(x).type for x in ("auto", "cpu", "cuda")] == ["cuda", "cpu", "cuda"]
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(OSError, match="finds no CUDA GPU"):
        run(SMALL.model_copy(update={"device": "cuda"}), tmp_path)
