"""ASFs from the clustered delay line models of 3GPP TR 38.901, Tables 7.7.1-1 to 7.7.1-5."""

from dataclasses import dataclass, replace

import numpy as np

from asfest.model.asf import Ensemble
from asfest.model.shapes import STD_PER_WIDTH, Shape

ZENITH_SPREAD_DEG = 3.0  # c_ZSD, the same in all five models


@dataclass(frozen=True)
class Profile:
    """The base station's side of a model: c_ASD, the XPR, and the powers of the taps from each direction."""

    spread_deg: float
    cross_polarisation_db: float
    taps_db: dict[tuple[float, float], tuple[float, ...]]  # by AOD and ZOD, in degrees
    line_of_sight_db: float = -np.inf  # a point source in the direction of the first cluster


# The two taps of CDL-B at an AOD of −77.6° are one cluster here, at the stronger one's ZOD.
# fmt: off
PROFILES = {
    "A": Profile(5.0, 10.0, {
        (-178.1, 50.2): (-13.4,), (-4.2, 93.2): (0.0, -2.2, -4.0), (90.2, 122.0): (-6.0, -8.2, -9.9),
        (121.5, 150.2): (-10.5,), (-81.7, 55.2): (-7.5,), (158.4, 26.4): (-15.9,), (-83.0, 126.4): (-6.6,),
        (134.8, 171.6): (-16.7,), (-153.0, 151.4): (-12.4,), (-172.0, 157.2): (-15.2,),
        (-129.9, 47.2): (-10.8,), (-136.0, 40.4): (-11.3,), (165.4, 43.3): (-12.7,), (148.4, 161.8): (-16.2,),
        (132.7, 10.8): (-18.3,), (-118.6, 16.7): (-18.9,), (-154.1, 171.7): (-16.6,), (126.5, 22.7): (-19.9,),
        (-56.2, 144.9): (-29.7,),
    }),
    "B": Profile(10.0, 8.0, {
        (9.3, 105.8): (0.0, -2.2, -4.0), (-34.1, 115.3): (-3.2,), (-65.4, 119.3): (-9.8,),
        (-11.4, 103.2): (-1.2, -3.4, -5.2), (-67.2, 118.2): (-7.6,), (52.5, 102.0): (-3.0,),
        (-72.0, 100.4): (-8.9,), (74.3, 98.3): (-9.0,), (-52.2, 103.4): (-4.8,), (-50.5, 102.5): (-5.7,),
        (61.4, 101.4): (-7.5,), (30.6, 103.0): (-1.9,), (-72.5, 100.0): (-7.6,), (-90.6, 115.2): (-12.2,),
        (-77.6, 100.5): (-9.8, -11.3), (-82.6, 119.6): (-11.4,), (-103.6, 118.7): (-14.9,),
        (75.6, 117.8): (-9.2,),
    }),
    "C": Profile(2.0, 7.0, {
        (-46.6, 97.2): (-4.4,), (-22.8, 98.6): (-1.2, -3.5, -5.2), (-40.7, 100.6): (-2.5,),
        (0.3, 99.2): (0.0, -2.2, -3.9), (73.1, 105.2): (-7.4,), (-64.5, 95.3): (-7.1,),
        (80.2, 106.1): (-10.7,), (-97.1, 93.5): (-11.1,), (-55.3, 103.7): (-5.1,), (-64.3, 104.2): (-6.8,),
        (-78.5, 93.0): (-8.7,), (102.7, 104.2): (-13.2,), (99.2, 94.9): (-13.9,), (88.8, 93.1): (-13.9,),
        (-101.9, 92.2): (-15.8,), (92.2, 106.7): (-17.1,), (93.3, 93.0): (-16.0,), (106.6, 92.9): (-15.7,),
        (119.5, 105.2): (-21.6,), (-123.8, 107.8): (-22.8,),
    }),
    "D": Profile(5.0, 11.0, {
        (0.0, 98.5): (-13.5,), (89.2, 85.5): (-18.8, -21.0, -22.8), (13.0, 97.5): (-17.9, -20.1, -21.9),
        (34.6, 98.5): (-22.9,), (-64.5, 88.4): (-27.8,), (-32.9, 91.3): (-23.6,), (52.6, 103.8): (-24.8,),
        (-132.1, 80.3): (-30.0,), (77.2, 86.5): (-27.7,),
    }, line_of_sight_db=-0.2),
    "E": Profile(5.0, 8.0, {
        (0.0, 99.6): (-22.03,), (57.5, 104.2): (-15.8, -18.1, -19.8), (-20.1, 99.4): (-22.9,),
        (16.2, 100.8): (-22.4,), (9.3, 98.8): (-18.6, -20.8, -22.6), (19.0, 100.8): (-22.3,),
        (32.7, 96.4): (-25.6,), (0.5, 98.9): (-20.2,), (55.9, 95.6): (-29.8,), (57.6, 104.6): (-29.2,),
    }, line_of_sight_db=-0.03),
}
# fmt: on


def cdl(rng: np.random.Generator, count: int) -> Ensemble:
    """One of CDL-A to E each, turned by a uniform azimuth. Front and back fold onto each other.

    An array with one row sees clusters that are Laplacian in azimuth, the law that the standard's 20 rays
    sample, and ignores their zeniths. The user's antenna is vertical, and the ports slant by ∓45°.
    """
    slots = 1 + max(len(profile.taps_db) for profile in PROFILES.values())
    azimuth, zenith, width, power, polarised = np.zeros((5, len(PROFILES), slots))
    for row, profile in enumerate(PROFILES.values()):
        diffuse = slice(1, 1 + len(profile.taps_db))
        azimuth[row, diffuse], zenith[row, diffuse] = np.radians(list(profile.taps_db)).T
        width[row, diffuse] = np.radians(profile.spread_deg) / STD_PER_WIDTH
        power[row, diffuse] = [sum(10 ** (db / 10) for db in taps) for taps in profile.taps_db.values()]
        ratio = 10 ** (profile.cross_polarisation_db / 10)
        polarised[row, diffuse] = (ratio - 1) / (ratio + 1)
        zenith[row, 0], power[row, 0] = zenith[row, 1], 10 ** (profile.line_of_sight_db / 10)
    polarised[:, 0] = 1
    power /= power.sum(axis=1, keepdims=True)
    models = Ensemble(
        azimuth,
        width,
        power,
        np.full(power.shape, Shape.AZIMUTH, dtype=np.int8),
        eta=zenith,
        eta_width=(width > 0) * np.radians(ZENITH_SPREAD_DEG) / STD_PER_WIDTH,
        polarisation=np.sqrt(polarised / 2)[..., None] * np.ones(2, dtype=np.complex128),
    )
    chosen = models[rng.integers(len(PROFILES), size=count)]
    return replace(chosen, centre=chosen.centre + rng.uniform(-np.pi, np.pi, (count, 1)))
