"""A user's plug-ins, written against the docs of commit a5d016d. Do not edit them."""

import numpy as np

import asfest


@asfest.describe(title="Squared scan")
@asfest.tunable(floor=[0.0, 0.01])
def squared_scan(observations, *, floor: float = 0.0):
    """On any array: the scan of the back-projection, squared, with the measured power."""
    array, grids, groups = observations.array, observations.grids, observations.groups
    back = groups.combiners.conj().mT @ groups.covariance @ groups.combiners
    scan = array.adjoint(np.einsum("k,bkmn->bmn", groups.n_snapshots, back), grids)
    if array.polarisations == 2:
        cells = np.einsum("bpqeg,bqreg->bpreg", scan, scan)
        power = np.einsum("bppeg->beg", cells).real
    else:
        cells = power = scan.real**2
    uplink, downlink = (array.forward(cells, grids, ratio) for ratio in (1.0, observations.carrier_ratio))
    scale = observations.antennas / np.trace(uplink, axis1=1, axis2=2).real[:, None, None]
    loading = floor * np.eye(observations.antennas)
    power = power * scale if array.rows > 1 else (power * scale)[:, 0]
    return asfest.Estimate(
        power, covariance=uplink * scale + loading, downlink_covariance=downlink * scale + loading
    )


@asfest.describe(needs="snapshots")
def half_sample(observations):
    """The sample covariance of the first half of the snapshots."""
    y = observations.snapshots[..., : observations.snapshots.shape[-1] // 2]
    return asfest.Estimate(covariance=y @ y.conj().mT / y.shape[-1], details={"used": ((), [1] * len(y))})


@asfest.describe(needs="line")
def strongest_path(observations):
    xi = np.linspace(-1, 1, 101)[:-1]
    steering = observations.array.steering_vector(xi)
    scan = np.einsum("gm,bmn,gn->bg", steering.conj(), observations.received, steering).real
    return asfest.Estimate(paths={"xi": xi[scan.argmax(axis=1), None], "power": np.ones((len(scan), 1))})
