"""Find the real and imaginary parts in a real array."""

import re
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from asfest.io.formats.wav import AUDIO_ADVICE
from asfest.io.layout.axes import covariance_axes
from asfest.io.variable import Variable, corner, cropped, join_parts_along
from asfest.model.checks import HERMITIAN_TOLERANCE

RealImag = Literal["pairs", "halves", "none"]

_PARTS_AXIS = re.compile(r"ri|iq|re(al)?_?im(ag)?|complex|parts?", re.IGNORECASE)
_OVERRIDE = "; --real-imag none overrides it"


def join_parts(variable: Variable, real_imag: RealImag | None, taken: Sequence[int | None]) -> Variable:
    """The complex array that a real one holds, or the array itself. The `taken` axes have other roles."""
    shape, last = variable.shape, len(variable.shape) - 1
    if variable.is_complex or real_imag == "none":
        return variable
    if real_imag is not None:
        if shape[last] % 2:
            raise ValueError(f"--real-imag {real_imag} needs an even number of columns, not {shape[last]}")
        return join_parts_along(variable, last, interleaved=real_imag == "pairs")
    if variable.origin == "audio":
        pairs = "if they are I, Q, I, Q, give --real-imag pairs; " if shape[last] % 2 == 0 else ""
        raise ValueError(f"{variable.name} {shape} has real-valued channels: {pairs}{AUDIO_ADVICE}")
    for joined in _as_covariances(variable):
        if covariance_axes(joined, [axis for axis, length in enumerate(joined.shape) if length > 1]):
            return joined
    named = [axis for axis, name in enumerate(variable.axis_names) if _PARTS_AXIS.fullmatch(name)]
    twos = [axis for axis in (*named, last, *range(last)) if shape[axis] == 2 and axis not in taken]
    twos.sort(key=lambda axis: axis in variable.labels)
    if twos and (len(shape) > 2 or twos[0] in named):
        if labels := variable.labels.get(twos[0]):
            raise ValueError(
                f"axis {twos[0]} of {variable.name} {shape} has the labels {' and '.join(labels)}: label the "
                "parts of complex numbers real and imag, or give --real-imag none for real data"
            )
        note = f"axis {twos[0]} holds the real and imaginary parts{_OVERRIDE}"
        return join_parts_along(variable, twos[0], interleaved=False).noting(note)
    if shape[last] % 2 == 0 and (variable.origin == "table" or (last in twos and last > 0)):
        raise ValueError(
            f"{variable.name} {shape} is all real: give --real-imag pairs (columns re, im, re, im), "
            "--real-imag halves (re, re, im, im) or --real-imag none (real-valued data)"
        )
    return variable


def _as_covariances(variable: Variable) -> Iterator[Variable]:
    """Each way in which a covariance may have been stacked. Only the right one gives a Hermitian matrix."""
    shape = variable.shape
    for axis, length in enumerate(shape):
        if length in (2, 3):  # networks often take the phase or the magnitude as a third channel
            note = f"axis {axis} {'holds' if length == 2 else 'starts with'} the real and imaginary parts"
            yield join_parts_along(cropped(variable, axis, 2), axis, False).noting(note + _OVERRIDE)
        elif length / 2 in shape:
            for interleaved, order in ((False, "one after the other"), (True, "in turns")):
                note = f"axis {axis} holds the real and imaginary parts {order}"
                yield join_parts_along(variable, axis, interleaved).noting(note + _OVERRIDE)
    if len(shape) > 1 and shape[-2] == shape[-1] > 2 and shape[-1] % 2 == 0:
        joined = join_parts_along(cropped(variable, len(shape) - 1, shape[-1] // 2), len(shape) - 2, False)
        sample = np.nan_to_num(corner(joined, {}, others=8))
        if np.abs(sample.imag).max() > 10 * HERMITIAN_TOLERANCE * np.abs(sample).max():
            yield joined.noting("read as [Re, −Im; Im, Re]" + _OVERRIDE)
