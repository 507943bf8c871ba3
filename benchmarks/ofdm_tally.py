"""What the OFDM benchmarks share: calls of the estimators, and sums of their errors and times."""

import importlib.util
import time
import warnings
from collections import defaultdict
from functools import partial

import numpy as np

import asfest
from benchmarks.measure import duration

BATCH = 10  # users in a timed call


class Tally:
    """Sums of squared errors, of claimed error variances and of processor time, by method."""

    def __init__(self):
        self.errors, self.claims, self.seconds = (defaultdict(float) for _ in range(3))
        self.energy, self.count = 0.0, 0

    def add(self, truth, unit=1.0, **methods):
        """Run each of the `methods`, which gives a channel or a Dataset. Errors count in this `unit`."""
        self.energy, self.count = (
            self.energy + np.vdot(truth, truth).real / unit,
            self.count + truth[..., 0, 0, 0].size,
        )
        for name, method in methods.items():
            start = time.process_time()
            answer = method()
            self.seconds[name] += time.process_time() - start
            if not isinstance(answer, np.ndarray):
                self.claims[name] += answer.error_variance.values.sum() / unit
                answer = answer.channel.values
            error = answer - truth
            self.errors[name] += np.vdot(error, error).real / unit

    def nmse(self, name):
        return 10 * np.log10(self.errors[name] / self.energy)

    def cells(self, *names):
        return [f"{self.nmse(name):.2f}" for name in names]

    def honesty(self):
        """The error variance of `auto` over its true error, in dB."""
        return f"{10 * np.log10(self.claims['auto'] / self.errors['auto']):+.1f}"

    def time(self, name):
        return duration(self.seconds[name] / self.count)


def estimators(names, pilots, frequencies, **arguments):
    """Calls of the public function, by the method's name."""
    warnings.simplefilter("ignore", asfest.AsfestWarning)
    return {name: partial(asfest.estimate_channel, pilots, frequencies, name, **arguments) for name in names}


def each_user(fit, pilots, noises):
    return np.array([fit(*user) for user in zip(pilots, noises, strict=True)])


def prototype(folder, name):
    """The module of that name in the folder `prototypes` beside the data."""
    spec = importlib.util.spec_from_file_location(name, folder.parent / "prototypes" / f"{name}.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module
