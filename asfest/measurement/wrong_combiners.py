"""Whether a hybrid array's outputs fit its combiners, and which slip explains them better."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from asfest.contract import Observations
from asfest.measurement.detection import beam_chance
from asfest.measurement.findings import Finding, Kind
from asfest.measurement.pursuit import pursue
from asfest.model.combiners import Groups
from asfest.model.covariance import energy_of

# Chances that noise gives a direction so strong. Fading makes them too small, so the first is far out.
_CLEAR, _NO_DIRECTION = 1e-15, 1e-4
_NOT_WHITE = 8.0  # standard deviations
_FEWEST_CHAINS = 4  # through fewer, fading shows long before a direction does
_MAY_LEAVE, _HOPELESS = 0.3, 0.8  # shares of the outputs' structure
_LEAST_GAIN = 2.0  # a slip must explain so many times more than the given combiners, or half of their misfit


def combiner_fault(one: Observations, chance: float) -> Finding | None:
    """For one recording, with the `chance` that noise gives a direction as strong as its strongest.

    Single snapshots fit any covariance, but through wrong combiners they show no direction. Groups of many
    snapshots always show one, but leave a misfit. A static channel does so too, so that a misfit with no
    slip to explain it must be nearly whole.
    """
    covariance, counts = one.groups.covariance[0] / one.total_power[0], one.groups.n_snapshots
    shares, chains = counts / counts.sum(), covariance.shape[-1]
    energy = shares @ energy_of(covariance - np.eye(chains))
    structure = energy - shares @ (np.einsum("kcc->k", covariance).real ** 2 / counts)  # beyond sampling
    testable, enough = structure > _MAY_LEAVE * energy, (1 - _MAY_LEAVE) * structure
    if chance < _CLEAR and (not testable or _explained(one, enough) >= enough):
        return None
    slips = {slip: other for slip, other in _slips(one) if beam_chance(other)[0] < _NO_DIRECTION}
    explained = _explained(one) if slips or testable else 0.0
    least = min(_LEAST_GAIN * explained, (explained + structure) / 2 if chance < _CLEAR else np.inf)
    gain, slip = max(((_explained(other), slip) for slip, other in slips.items()), default=(0.0, ""))
    if gain > least:
        return Finding(Kind.COMBINERS, (f"they fit if {slip}",))
    scatter = np.sqrt(shares**2 @ (2 * chains * (chains + 1) / counts**2))
    aimless = chance > _NO_DIRECTION and energy > shares @ (chains**2 / counts) + _NOT_WHITE * scatter
    hopeless = explained < (1 - _HOPELESS) * structure if testable else aimless and chains >= _FEWEST_CHAINS
    if hopeless:
        return Finding(Kind.COMBINERS, ("check their order in time, and that of the chains and antennas",))
    return None


def _slips(one: Observations) -> Iterator[tuple[str, Observations]]:
    groups = one.groups
    slips = {"they are conjugated, as where the outputs are Wᴴh and not Wh": groups.combiners.conj()}
    if len(groups.n_snapshots) > 2:
        slips["each is moved one step earlier in time"] = np.roll(groups.combiners, -1, axis=1)
        slips["each is moved one step later in time"] = np.roll(groups.combiners, 1, axis=1)
    if groups.combiners.shape[2] > 1:
        slips["the chains are in reverse order"] = groups.combiners[:, :, ::-1]
    for slip, combiners in slips.items():
        other = Groups(combiners, groups.covariance, groups.n_snapshots)
        yield slip, replace(one, hybrid=other, covariance=other.back_projection)


def _explained(one: Observations, enough: float = np.inf) -> float:
    """The energy of the outputs' covariances, less their white part, that some ASF explains."""
    from asfest.kernels.arrays.outputs import each_recording  # here, so that a digital line loads no compiler

    ((_, outputs),) = each_recording(one)
    operators, front_end = one.array.operators(one.array.grids()), outputs.front_end
    roots, identity = np.sqrt(outputs.shares)[:, None, None], np.eye(outputs.chains)

    def coloured(matrices: np.ndarray) -> np.ndarray:
        level = outputs.shares @ np.einsum("kcc->k", matrices).real / outputs.chains
        return roots * (matrices - level * identity)

    target = coloured(outputs.covariance)
    energy = float(np.vdot(target, target).real)
    fit = pursue(
        target,
        lambda power: coloured(front_end.through(operators.lags(power))),
        lambda residual: operators.scan(front_end.back((residual / roots)[None])[0]),
        max(energy - enough, 0),
    )
    return energy - fit.rest
