"""Only the needed work is done, and no result goes stale."""

import sys

import pytest
import xarray as xr

from asfest.study.fingerprints import PACKAGE, fingerprint
from asfest.study.plugins import Source, built_in_names

FIRST_RUN = [(4, 0.1, 0), (4, 0.1, 0), (16, 0.1, 0), (16, 0.1, 0)]


@pytest.mark.parametrize(
    ("change", "blocks"),
    [
        ({"snr_db": [0, 10]}, [(4, 1, 0), (4, 1, 0), (16, 1, 0), (16, 1, 0)]),
        ({"ratios": [1, 2, 0.5]}, [(8, 0.1, 0), (8, 0.1, 0)]),
        ({"trials": 130}, [(4, 0.1, 0), (16, 0.1, 0)]),
        ({"trials": 100}, []),
        ({"estimators": ["capon", "own.py:scan", "bartlett"]}, []),
        ({"job_seconds": 1e-6}, []),
    ],
)
def test_a_larger_study_computes_what_is_new_and_changes_no_number(lab, change, blocks):
    before = lab.run()
    assert lab.calls() == FIRST_RUN
    after = lab.run(**change)
    assert lab.calls() == blocks
    xr.testing.assert_equal(after.sel(before.indexes), before)

    lab.output = lab.folder / "elsewhere"
    xr.testing.assert_equal(lab.run(**change), after)


def test_a_new_swept_value_leaves_the_others_alone(lab):
    lab.run(options={"scan": {"floor": [0]}})
    lab.calls()
    errors = lab.run(options={"scan": {"floor": [3, 0]}})
    assert {floor for *_, floor in lab.calls()} == {3}
    assert list(errors.estimator) == ["bartlett", "scan[floor=3]", "scan[floor=0]"]


@pytest.mark.parametrize(
    "change", [{"seed": 2}, {"grid": 16}, {"carrier_ratio": 1.3}, {"validation_trials": 11}]
)
def test_a_changed_design_reruns_all(lab, change):
    lab.run()
    lab.calls()
    lab.run(**change)
    assert lab.calls() == FIRST_RUN


def test_a_changed_option_reruns_that_estimator_alone(lab):
    before, bartlett = lab.run(), lab.shards("bartlett")
    after = lab.run(options={"scan": {"sharpness": 0.5}})
    assert lab.shards("bartlett") == bartlett
    assert (after.l1 != before.l1).sel(estimator="scan").all()


@pytest.mark.parametrize("entry", ["beams/flat.py:flat", "beams.flat:flat"])
def test_an_edit_to_an_imported_module_or_a_data_file_is_seen(lab, monkeypatch, entry):
    package = lab.folder / "beams"
    package.mkdir()
    for name in ("beams", "beams.flat", "beams.level", "level"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    monkeypatch.setattr(sys, "path", [str(lab.folder), *sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (package / "__init__.py").touch()
    (package / "flat.py").write_text(
        "from pathlib import Path\nimport numpy as np\n"
        f"from {'' if '/' in entry else '.'}level import LEVEL\n"
        "def flat(observations, *, table: Path):\n"
        "    spike = LEVEL * float(table.read_text()) * (np.arange(observations.grid.cells) == 0)\n"
        "    return np.tile(1 + spike, (len(observations), 1))\n"
    )

    def error(level, table):
        (package / "level.py").write_text(f"LEVEL = {level}\n")
        (lab.folder / "table.txt").write_text(table)
        errors = lab.run(estimators=entry, options={"flat": {"table": str(lab.folder / "table.txt")}})
        return errors.l1.mean().item()

    assert error(1, "1") < error(20, "1") < error(20, "300") == error(6000, "1")


def test_an_estimator_depends_on_its_own_source_and_on_no_figure():
    for name in built_in_names("estimator"):
        files = {str(path.relative_to(PACKAGE)) for path in Source("estimator", name).files()}
        assert {"metrics/shape.py", "model/sampling.py", "seeds.py"} < files
        assert not any(file.startswith("report/") for file in files)
        assert "metrics/link.py" not in files
        assert ("estimators/capon.py" in files) == (name == "capon")
        assert ("learning/cnn.safetensors" in files) == ("learning/cnn/convolutional.py" in files)


def test_a_comment_or_a_docstring_is_no_change_but_a_string_in_the_code_is(tmp_path):
    def version(text):
        file = tmp_path / f"version{len(list(tmp_path.iterdir()))}.py"
        file.write_text(text)
        return fingerprint({file})

    plain = version("def f(x):\n    return x + 'a'\n")
    assert plain == version('"""About."""\n\n\ndef f(x):  # why\n    """Doc."""\n    return (x + "a")\n')
    assert plain != version("def f(x):\n    return x + 'b'\n")


def test_a_user_who_calls_the_api_depends_on_the_estimators(lab):
    burg = PACKAGE / "estimators/burg.py"
    source = Source("estimator", "scan", str(lab.folder / "own.py"))
    assert burg not in source.files()
    (lab.folder / "own.py").write_text("from asfest import estimate_from_covariance as scan\n")
    assert {burg, PACKAGE / "learning/cnn.safetensors"} < source.files()


def test_what_makes_the_network_retrain(lab):
    def network(**changes):
        return lab.plan(**{"estimators": "dnn", "snr_db": [0, 20]} | changes).networks["dnn_M8"]

    same = [{"snr_db": [0, 7, 20]}, {"trials": 9}, {"families": ["cdl", "rect"]}, {"antennas": [8, 16]}]
    same += [{"snr_db": 5, "training": {"snr_db": [0, 20]}}]
    other = [{"snr_db": [0, 30]}, {"seed": 2}, {"families": ["rect", "mixed"]}, {"training": {"steps": 5}}]
    other += [{"training": {"families": "cdl"}}]
    same += [{"channel": {"phase_error_deg": [0, 5]}}, {"metrics": "smoothed_l1"}]
    assert {network(**change) for change in same} == {network()}
    assert len({network(), *(network(**change) for change in other)}) == 1 + len(other)


@pytest.mark.parametrize("job_seconds", [1e-6, 0.02, 0.05, 0.2, 1e6])
def test_jobs_cover_each_shard_once(lab, job_seconds):
    plan = lab.plan(estimators="bartlett", snr_db=[0, 10, 20], trials=1730, job_seconds=job_seconds)
    covered = [
        (point.snr_db, point.n_snapshots, block)
        for job in plan.estimates.values()
        for point in job.points
        for blocks in job.shard_blocks().values()
        for block in blocks
    ]
    assert sorted(covered) == [(s, t, block) for s in (0, 10, 20) for t in (4, 16) for block in range(35)]


def test_resources_follow_the_size_of_a_job_and_grow_on_retry(lab):
    def step(**changes):
        plan = lab.plan(estimators="bartlett", job_seconds=1e6, **changes)
        return plan.steps[next(iter(plan.estimates))]

    small, large = step(), step(antennas=256, trials=10_000)
    assert small.memory(1) < large.memory(1) < large.memory(2)
    assert small.minutes(1) < large.minutes(1) < large.minutes(2)
