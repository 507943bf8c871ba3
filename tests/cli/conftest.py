import json
from types import SimpleNamespace

import numpy as np
import pytest

from asfest.cli import main
from asfest.model.asf import Ensemble
from asfest.model.sampling import draw_snapshots


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, *paths):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *map(str, paths)])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return command


@pytest.fixture
def report(run):
    def command(line, *paths):
        result = run(f"estimate --json {line}", *paths)
        assert result.code == 0, result.err
        return json.loads(result.out, parse_constant=pytest.fail)

    return command


@pytest.fixture
def y(rng, tmp_path):
    snapshots = draw_snapshots(rng, Ensemble.flat([0.5, -0.2], [0.1, 0.2], [0.7, 0.3]).lags(32), 0.01, 200)[0]
    np.save(tmp_path / "y.npy", snapshots)
    return snapshots


@pytest.fixture
def angles():
    return lambda result: [cluster["angle_deg"] for cluster in result["clusters"]]
