"""Made-up result files, in which the test decides every estimator's errors."""

import json
import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

from asfest.metrics import METRICS
from asfest.model.asf import Ensemble
from asfest.provenance import stamp

DEFAULT_LABELS = [
    "nnls",
    *(f"gnnls[p0={p0}]" for p0 in (1, 2, 4, 8, 16, 32)),
    *("dnn", "spice", "burg", "l2", "bartlett", "capon", "em", "ml", "cnn", "genie"),
]
AWKWARD_LABELS = ["_my_$x^2$[a=<b>&%#,c=\\{~}]", "=1+1", "NA", "*é|ξ\"'`--!`"]
TITLES = {
    **{name: name.upper() for name in ("nnls", "gnnls", "dnn", "spice", "em", "ml", "cnn")},
    **{
        name: name.capitalize()
        for name in ("auto", "burg", "bartlett", "capon", "genie", "novel", "sample", "ls")
    },
    **{f"{name}_published": f"{name.capitalize()}, published" for name in ("spice", "burg", "l2")},
    **{name: name for name in ("rect", "gaussian", "laplacian", "mixed", "cdl", "uma")},
    "l2": "ℓ₂ projection",
    "absolute_nmse": "NMSE",
    "channel_nmse": "Channel NMSE",
    "lmmse_loss_db": "LMMSE loss (dB)",
    "own_grid_l1": "ℓ₁ error on the estimator's grid",
}
REFERENCES = ["sample_covariance", "toeplitz_average", "uplink_reused"]
TRUTH = Ensemble.flat([-0.4, 0.3], [0.25, 0.1], [0.6, 0.4])


@cache
def described(label):
    """What the attribute `labels` says of a label. A name without a title is a user's."""
    name, _, marks = label.removesuffix("]").partition("[")
    options = {}
    for option, text in re.findall(r"(\w+)=([^,]*)", marks):
        options[option] = yaml.safe_load(text) if re.fullmatch(r"[-\w.]+", text) else text
    title = TITLES.get(name, name)
    about = {"name": name, "title": title, "own": name not in TITLES, "options": options, "swept": [*options]}
    return about | {"recorded": name == "campus", "higher_is_better": name == "rate"}


def made_up_errors(labels, antennas, families, snr_db, ratios, trials, metrics):
    rng = np.random.default_rng(7)
    axes = dict(antennas=antennas, family=families, estimator=labels, snr_db=snr_db, ratio=ratios)
    axes = {name: list(values) for name, values in axes.items()} | {"trial": range(trials)}
    dims, shape = [*axes], tuple(map(len, axes.values()))
    skills = np.geomspace(0.5, 0.03, len(labels))
    size, _, skill, snr, ratio, trial = np.ix_(antennas, families, skills, snr_db, ratios, range(trials))
    level = skill * (32 / size) * ratio**-0.3 * (1 + 10 ** (-snr / 20))
    errors = {
        name: np.minimum(rng.lognormal(0, 0.4, shape) * level, 2 if name == "l1" else 1)
        for name in [*METRICS, "seconds", *metrics]
    }
    errors["seconds"] *= 1e-5 / skill**3
    errors["true_clusters"] = np.ones(shape) + trial % 4
    errors["cluster_error"] = np.floor(3 * errors["l1"])
    errors["clusters"] = errors["true_clusters"] + errors["cluster_error"]
    errors["failed"], errors["converged"] = np.zeros(shape, dtype=bool), np.ones(shape, dtype=bool)
    p0 = [float(described(label)["options"].get("p0", np.nan)) for label in labels]
    axes |= {"method": ("estimator", [label.partition("[")[0] for label in labels]), "p0": ("estimator", p0)}
    return xr.Dataset({name: (dims, values) for name, values in errors.items()}, axes)


def summarise(errors, metrics):
    *dims, _ = errors["failed"].dims
    values = np.stack([errors.variables[name].values for name in metrics], axis=-2)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        mean, median = np.nanmean(values, -1), np.nanmedian(values, -1)
        half = 1.96 * np.nanstd(values, -1, ddof=1) / np.sqrt(np.sum(~np.isnan(values), -1))
    zero = np.zeros(mean.shape, dtype=int)
    statistics = {"mean": mean, "ci_low": mean - half, "ci_high": mean + half, "median": median}
    statistics |= {"trials": zero + values.shape[-1], "not_converged": zero}
    statistics["failed"] = zero + errors["failed"].values.sum(axis=-1, keepdims=True)
    coords = {dim: errors[dim].values for dim in dims} | {"metric": metrics}
    return xr.Dataset({name: (list(coords), array) for name, array in statistics.items()}, coords)


def made_up_references(grid, metrics):
    metrics = ["covariance_nmse", "downlink_nmse", *(name for name in metrics if name.endswith("_db"))]
    errors = made_up_errors(REFERENCES, *grid, metrics[2:])
    errors["covariance_nmse"].loc[{"estimator": "uplink_reused"}] = np.nan
    return summarise(errors, metrics)


def made_up_example(errors):
    def estimate(level, cells):
        ripple = np.random.default_rng(1).normal(size=(*level.shape, cells))
        return np.exp(level.values[..., None] * ripple) * TRUTH.cell_powers(cells)[0]

    level = errors["l1"].isel(family=0, snr_db=-1, trial=0, ratio=slice(-3, None))
    level = level.transpose("antennas", "estimator", "ratio")
    cells = [described(label)["options"].get("grid", 128) for label in errors["estimator"].values]
    own = np.full((*level.shape, max(cells)), np.nan)
    for place, count in enumerate(cells):
        own[:, place, :, :count] = estimate(level[:, place], count)
    variables = {
        "truth": ("xi", TRUTH.cell_powers(128)[0]),
        "power": ((*level.dims, "xi"), estimate(level, 128)),
        "own_power": ((*level.dims, "cell"), own),
        "cells": (level.dims[:2], np.broadcast_to(cells, level.shape[:2])),
    }
    example = xr.Dataset(variables, {**level.coords, "xi": np.arange(128) / 64 - 1}).drop_vars("family")
    return example.assign_attrs(family=errors["family"].values[0])


def write_study(
    folder,
    labels=DEFAULT_LABELS,
    antennas=(32,),
    families=("rect",),
    snr_db=(20.0,),
    ratios=(2.0, 4.0, 8.0),
    trials=200,
    smoke=False,
    edit=None,
    metrics=(),
    config=None,
    processors=("Abacus 1",),
    users=None,
    released=False,
    facts=None,
):
    """Write the result files into `folder`, after `edit(errors)`. `released` leaves out what came later.

    facts: what else the attribute `labels` says of some labels.
    """
    grid = antennas, families, snr_db, ratios, trials
    errors = made_up_errors(labels, *grid, metrics)
    if edit:
        edit(errors)
    for name in [*METRICS, *metrics]:
        errors.variables[name].values[errors.variables["failed"].values] = np.nan
    summary = summarise(errors, [*METRICS, "seconds", *metrics])
    files = {"errors": errors, "summary": summary, "example": made_up_example(errors)}
    if users:
        errors.coords["user"] = ("family", "trial"), np.tile(np.arange(trials) % users, (len(families), 1))

    names = dict.fromkeys(described(label)["name"] for label in labels)
    settings = {"smoke": smoke, "grid": 128, "carrier_ratio": 1.1, "antennas": antennas, "snr_db": snr_db}
    settings |= {"ratios": ratios, "estimators": [f"mine.py:{n}" if n not in TITLES else n for n in names]}
    attributes = stamp(settings | (config or {}))
    if not released:
        kinds = {"estimator": labels, "family": families, "metric": metrics}
        attributes["labels"] = json.dumps(
            {k: {x: described(x) | (facts or {}).get(x, {}) for x in own} for k, own in kinds.items()}
        )
        attributes["processors"] = json.dumps(processors)
        files["references"] = made_up_references(grid, metrics)

    (folder / "weights").mkdir(parents=True, exist_ok=True)
    for name, dataset in files.items():
        dataset.assign_attrs(attributes).to_netcdf(folder / f"{name}.nc")
    for size in antennas:
        step = np.arange(1, 21) * 100
        curve = {"step": step, "train_loss": 90 / size * step**-0.2, "validation_l1": 60 / size * step**-0.3}
        pd.DataFrame(curve).to_csv(folder / "weights" / f"dnn_M{size}.csv", index=False)


@pytest.fixture(scope="session")
def study():
    return write_study


@pytest.fixture(scope="session")
def awkward_labels():
    return AWKWARD_LABELS
