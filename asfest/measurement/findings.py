"""Reasons to doubt an estimate, as values, and the warning that each one gives."""

from dataclasses import dataclass
from enum import Enum

_NO_FIT = "the data do not fit a calibrated far-field {array}"
_CAUSE = f"{_NO_FIT}, so the angles may mean nothing. The likeliest cause is"


class Kind(Enum):
    """What was found. Its value is the warning, in which `{0}` and `{1}` stand for a finding's details."""

    ALL_ZERO = "the data are all zero: check that this is the right array"
    REAL = (
        "the data are real-valued, so +θ and −θ cannot be told apart and the estimate is symmetric: give "
        "complex (I/Q) samples. For audio, take one frequency of each channel's short-time Fourier transform"
    )
    OFFSET = (
        "the samples have a constant offset, which shows as a false cluster, mostly at 0°: take it off with "
        "--remove-dc (remove_dc=True), unless it is a path that does not change"
    )
    DEAD = (
        "dead or weak antenna at index {0} (counted from 0), left out of the fit: "
        "check its cable and receiver"
    )
    NOISY = (
        "noisy antenna at index {0} (counted from 0), whose channel is predicted from the others: check its "
        "receiver, and look for interference near it"
    )
    IDENTICAL = (
        "identical antennas at index {0} (counted from 0), whose samples are the same, noise and all, so the "
        "angles mean nothing: check that no file or channel was read twice"
    )
    FEW_DOMINATE = (
        "a few snapshots hold nearly all the power and decide the estimate, while the others show another "
        "signal: if they are unused subcarriers, interference or a jump in gain, leave them out. The "
        "taps of an impulse response may stay"
    )
    PHASE_JUMPS = (
        "the antennas' phases jump between snapshots or packets, as in receivers that lock to a multiple of "
        "90° or 180°, so the angles mean nothing: undo the jumps, or estimate each packet on its own"
    )
    COMBINERS = "the outputs do not fit the given combiners, so the estimate may mean nothing: {0}"
    UNCALIBRATED = (
        f"{_NO_FIT}, so the angles may mean nothing. If the antennas stand elsewhere or in another order, "
        "give their --positions (positions=). If not, their gains and phases are uncalibrated: fit them with "
        "`asfest calibrate` (asfest.calibrate), and give the result as --calibration (calibration=)"
    )
    TRANSPOSED = (
        f"{_CAUSE} that antennas and snapshots are swapped: set --antenna-axis, or transpose the array"
    )
    NEAR_FIELD = (
        f"{_CAUSE} a source in the near field, since the wavefront is curved: try --nearest {{0:g}} "
        "(nearest=), in wavelengths{1}"
    )
    SWAPPED = (
        f"{_CAUSE} two swapped channels, at index {{0}} (counted from 0): check the cables, and put the "
        "channels in the array's order"
    )
    COHERENT = (
        "the paths are coherent, as in a channel that does not change, and most methods misplace such paths: "
        "rely on the method auto, or record while something moves"
    )
    PANEL = (
        "the data look like those of a planar or dual-polarised array, and read as one line they give false "
        "angles: give the layout, which may be --ports {0} (ports=){1}"
    )
    OTHER_LAYOUT = "the data do not fit the given layout of the ports, but they fit --ports {0} (ports=){1}"
    IDEAL_COVARIANCE = f"{_NO_FIT}, but {{0}} gives the covariance of one: use the method {{1}}"
    UPLINK_REUSED = "{0} has no ASF, and gives the uplink's covariance at every carrier: use the method auto"
    DISTRUSTED = (
        "the fitted model did not predict snapshots that it had not seen, so the covariance leans on the "
        "data and is loaded, and a filter made of it gains little: record more independent snapshots, or "
        "check the array's geometry and calibration"
    )
    OFDM = (
        "the snapshots look like the subcarriers of OFDM, whose delays this estimate does not use: for the "
        "channel itself, `asfest channel` (asfest.estimate_channel) is more accurate"
    )
    NO_SIGNAL = (
        "no signal stands out from the noise, so the estimate means nothing: check that the source was on "
        "and that this is the right array and axis, or record more snapshots"
    )
    NOISE_ABOVE_POWER = (
        "the given noise power exceeds the whole power of the data: give it per antenna, in the data's "
        "units squared, not in dB"
    )
    NOISE_ABOVE_EIGENVALUES = (
        "the given noise power is about {0:.0f} times what the smallest eigenvalues allow, so signal is "
        "taken for noise: check it, or leave it out to have it estimated"
    )
    SECTOR = (
        "at a spacing of {0:g} wavelengths only the sector ±{1:.1f}° is unambiguous: power from outside it "
        "appears inside it"
    )
    UNOBSERVED = (
        "the combiners leave {0} unobserved, so the estimate says nothing of power from there: add "
        "combiners that fill this gap"
    )
    AMBIGUOUS = (
        "the combiners leave {0} ambiguous, with {1} most alike: they measure too few of the array's lags. "
        "Vary them between snapshots, or switch to a nested or coprime choice of antennas"
    )
    GAINS_DO_NOT_FIT = (
        "gains do not explain these data: {0:.0%} of the covariance still fits no {array}. The likeliest "
        "cause is that the channels are in another order: sort them, or give their layout as --ports"
    )
    UNCERTAIN_PHASES = "the phases are uncertain by {0:.0f}°: add recordings of other users or places"
    ALL_ALIKE = (
        "the recordings are all alike, or too few, and their channel hardly fades, so its paths may have "
        "been taken for gains: unless it is a lone source with no echoes, add recordings of other users or "
        "places"
    )
    NO_BROADSIDE = (
        "the phases do not show where broadside is, so these gains may turn all angles alike: give the "
        "direction of the first recording as --reference-angle (reference_angle_deg=)"
    )
    NO_HORIZON = (
        "the phases do not show where the horizon is, so these gains may turn all elevations alike: give "
        "that of the first recording as --reference-elevation (reference_elevation_deg=)"
    )


# These spoil the angles, but not the covariance of what the array receives.
ARRAY_ERRORS = (Kind.UNCALIBRATED, Kind.SWAPPED, Kind.COHERENT)


@dataclass(frozen=True)
class Finding:
    """One kind of fault.

    details: the values that its warning names. A tuple among them is a list of ports, or of sets of ports.
    recordings: how many of a batch have it, and the batch's size.
    array: what the warning calls the array.
    """

    kind: Kind
    details: tuple[object, ...] = ()
    recordings: tuple[int, int] = (1, 1)
    array: str = "linear array"

    def __str__(self) -> str:
        details = [_listed(value) if isinstance(value, tuple) else value for value in self.details]
        text = self.kind.value.format(*details, array=self.array)
        count, total = self.recordings
        return text + f" (in {count} of {total} recordings)" * (total > 1)


def _listed(values: tuple[object, ...], joint: str = ", ") -> str:
    texts = [_listed(value, " and ") if isinstance(value, tuple) else str(value) for value in values[:12]]
    return joint.join(texts + ["..."] * (len(values) > 12))
