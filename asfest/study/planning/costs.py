"""What a trial is expected to take. It sizes the jobs, and changes no result."""

import math

from asfest.axes import BLOCK, PAPER_FAMILY
from asfest.contract import Cost
from asfest.model.ofdm import Ofdm
from asfest.study.running.estimator import Estimator
from asfest.study.running.family import Family

DRAW_COST = Cost(0.3, 2.3, 0.1)
_GENERAL_ARRAY = 4.0  # costs are declared for a digital line, which has kernels of its own
_TABLE_SECONDS = 6e-9  # of a fit on a table of steering vectors, for each direction and pair of ports
_DRAWN_PILOTS, _FITTED_PILOTS = 0.01, 0.05  # seconds to draw and score an OFDM trial of size 1, and for auto
_PROCESS_MEGABYTES = 900


def drawing_seconds(family: Family, antennas: int, cells: int) -> float:
    """Of drawing and preparing a trial."""
    pilots = _DRAWN_PILOTS * _size(family.ofdm, antennas) if family.ofdm else 0
    return DRAW_COST(antennas, cells) * _slowdown(family, antennas) + pilots


def estimating_seconds(estimator: Estimator, family: Family, antennas: int, cells: int) -> float:
    """Of one call of an estimator, for each trial."""
    method, array = estimator.method, family.layout.array(antennas)
    cost = method.description.cost
    if family.ofdm and (method.estimates_channel or estimator.source.is_oracle):
        size = _size(family.ofdm, antennas)
        if estimator.source.is_own:
            return max(cost(antennas, cells), _DRAWN_PILOTS * size)
        return size * (cost(64, 0) if method.needs_pilots else _FITTED_PILOTS)
    if not array.is_uniform:
        fits = 0.1 if method.estimates_channel else estimator.answers_on_cells  # auto takes a tenth
        return cost(antennas, 0) + fits * _TABLE_SECONDS * array.grids()[1].cells * antennas**2
    crowded = 1 if family.name == PAPER_FAMILY else cost.crowded
    return cost(antennas, cells) * crowded * _slowdown(family, antennas)


def job_megabytes(estimator: Estimator, family: Family, antennas: int, n_snapshots: int, cells: int) -> int:
    """Of one process: a block with its snapshots and its answers, and the matrices of a solver."""
    array, chains = family.layout.array(antennas), family.layout.chains(antennas) or 0
    values = array.polarisations**2 * math.prod(grid.cells for grid in array.grids(cells))
    if ofdm := family.ofdm:
        values += antennas * ofdm.subcarriers * ofdm.symbols
    elif estimator.needs_snapshots or chains or family.is_recorded or family.channel.dependent:
        values += n_snapshots * max(antennas, chains**2)
    solver = 100 * cells * min(cells, 8 * antennas) // 10**6
    return _PROCESS_MEGABYTES + block_megabytes(antennas, values, family.block_trials(antennas)) + solver


def block_megabytes(antennas: int, other_values: int = 0, trials: int = BLOCK) -> int:
    """A job holds several copies of a block's covariances, and of other values of a trial."""
    return trials * (8 * antennas**2 + 5 * other_values) * 16 // 10**6


def _size(ofdm: Ofdm, antennas: int) -> float:
    """The work on a grid, where 64 ports and 128 pilots make 1. The rest of it only has to be filled."""
    return antennas * (ofdm.n_pilots + ofdm.subcarriers * ofdm.symbols / 16) / (64 * 128)


def _slowdown(family: Family, antennas: int) -> float:
    is_digital_line = family.layout.array(antennas).is_line and not family.layout.chains(antennas)
    return 1.0 if is_digital_line else _GENERAL_ARRAY
