"""The paper's deep neural network as an estimator."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import softmax

from asfest.contract import Cost, Estimate, Observations, describe
from asfest.learning.dnn import dense
from asfest.learning.layers import Layers
from asfest.learning.weights import load_weights


@describe(title="DNN", cost=Cost(0.1, 1.5, 0.1), needs="line")
def dnn(
    observations: Observations,
    *,
    weights: Annotated[
        Path | None, Field(description="a study's weights/dnn_M*.safetensors (needed)")
    ] = None,
) -> Estimate:
    """The paper's fully connected network, with weights that a study trained for this M."""
    if weights is None:
        raise ValueError(
            "dnn needs the option weights=PATH, which a study trains into weights/dnn_M*.safetensors; "
            "cnn needs no training"
        )
    tensors, recipe = load_weights(weights, "dnn")
    if recipe["antennas"] != observations.antennas:
        raise ValueError(
            f"{weights} was trained for {recipe['antennas']} antennas, not {observations.antennas}"
        )
    inputs = dense.unit_lags(observations.lags, observations.noise_power).view(np.float32)
    shares = softmax(dense.logits(Layers(tensors), inputs).astype(np.float64), axis=1)
    return Estimate(observations.with_signal_power(observations.grid.rebin(shares, -1 - 1 / recipe["grid"])))
