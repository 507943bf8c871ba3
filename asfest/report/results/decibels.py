"""The metrics that papers give in dB. The result files hold ratios, and a mean is taken of those."""

import math
from typing import Any

import numpy as np

SHOWN_IN_DB = ("channel_nmse",)
DB_PER_NEPER = 10 / math.log(10)  # of power
LEAST_RATIO = 1e-30  # an exact answer still gets a number


def decibels(ratio: Any) -> Any:
    return 10 * np.log10(np.maximum(ratio, LEAST_RATIO))


def is_in_db(metric: str) -> bool:
    """Whether the report's values of a metric are in dB."""
    return metric in SHOWN_IN_DB or metric.partition("[")[0].endswith("_db")
