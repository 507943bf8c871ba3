"""Each verdict, on errors whose answer is known."""

import numpy as np
import pytest

from asfest.axes import AXES
from asfest.report.claims.verdicts import judge_claims, judge_comparisons
from asfest.report.results.reader import open_results

NOT_TESTED = "not tested by this config"
LABELS = ["nnls", "gnnls[p0=2]", "gnnls[p0=4]", "gnnls[p0=8]", "gnnls[p0=16]", "dnn", "spice", "burg", "l2"]
PAPER_GNNLS = "gnnls[p0=4]"  # G/M at M = 32
PUBLISHED = ["spice_published", "burg_published", "l2_published"]
WELL_TRAINED = {"steps": 80_000, "batch": 256, "symmetry": 16}


def put(errors, variable, label, level, spread=0.02, **where):
    """Values that alternate round `level`, so that their mean is exact."""
    where = {"estimator": label, **where}
    place = tuple(errors.get_index(dim).get_loc(where[dim]) if dim in where else slice(None) for dim in AXES)
    errors.variables[variable].values[place] = level * (1 + spread * (-1) ** np.arange(errors.sizes["trial"]))


def as_the_paper_says(errors):
    errors["clusters"][:] = errors["true_clusters"] + 2
    errors["cluster_error"][:] = 0
    for label in errors["estimator"].values:
        gnnls = label.startswith("gnnls")
        put(errors, "l1", label, 0.1 if label == "dnn" else 0.2 if gnnls else 0.3)
        put(errors, "leakage", label, 0.01 if gnnls else 0.05)
        put(errors, "support_iou", label, 0.95)
        put(errors, "support_ratio", label, 0.7)
        put(errors, "seconds", label, 1e-5 if label == "dnn" else 1e-3)


@pytest.fixture
def judged(study, tmp_path):
    def judge(change=lambda errors: None, labels=LABELS, config=None, **grid):
        config = {"families": ["rect"], "training": WELL_TRAINED} | (config or {})
        study(tmp_path, labels, edit=lambda x: (as_the_paper_says(x), change(x)), config=config, **grid)
        with open_results(tmp_path) as results:
            comparisons = judge_comparisons(results)
        return judge_claims(comparisons).set_index("claim"), comparisons

    return judge


def others_than_holds(claims):
    return claims.loc[claims["verdict"] != "holds", "verdict"].to_dict()


def test_every_claim_holds_on_errors_that_follow_the_paper(judged):
    claims, _ = judged(antennas=(32, 64))
    assert list(zip(claims.index, claims["antennas"], strict=True)) == [
        (c, m) for c in range(1, 9) for m in (32, 64)
    ]
    assert set(claims["verdict"]) == {"holds"}
    assert claims.loc[4, "effect"].to_numpy() == pytest.approx(0.1)
    assert claims.loc[6, "effect"].to_numpy() == pytest.approx(0.5)
    assert claims.loc[8, "effect"].to_numpy() == pytest.approx(100)


@pytest.mark.parametrize(
    ("claim", "variable", "label", "level", "effect"),
    [
        (1, "support_ratio", "spice", 2.0, 2.0),
        (1, "clusters", "nnls", 2.5, 0.0),  # the true counts are 1 to 4
        (2, "leakage", "l2", 0.004, -0.006),
        (3, "support_iou", PAPER_GNNLS, 0.8, 0.8),
        (4, "l1", "burg", 0.15, -0.05),
        (5, "l1", "gnnls[p0=16]", 0.12, 0.4),
        (6, "l1", "dnn", 0.17, 0.15),  # better, but not much better
        (7, "cluster_error", "dnn", 1.0, 0.0),
        (8, "seconds", "nnls", 5e-6, 0.5),
    ],
)
def test_one_bad_comparison_fails_its_claim_alone(judged, claim, variable, label, level, effect):
    claims, _ = judged(lambda errors: put(errors, variable, label, level))
    assert others_than_holds(claims) == {claim: "fails"}
    assert claims.loc[claim, "effect"] == pytest.approx(effect, abs=1e-9)


def test_an_effect_at_its_threshold_is_inconclusive(judged):
    def borderline(errors):
        put(errors, "support_ratio", "nnls", 1.25)
        put(errors, "leakage", "burg", 0.01, spread=0.5)
        put(errors, "support_iou", PAPER_GNNLS, 0.9)
        put(errors, "l1", "spice", 0.2, spread=0.5)
        put(errors, "l1", "gnnls[p0=8]", 0.18, spread=0.5)
        put(errors, "l1", "dnn", 0.15, spread=0.5)
        errors["cluster_error"].loc[{"estimator": "dnn", "trial": slice(0, 19)}] = 1
        errors["seconds"].loc[{"estimator": "l2"}] = 1e-5 * (1 + 0.1 * (-1) ** (errors["trial"] // 50))

    claims, _ = judged(borderline)
    assert set(claims["verdict"]) == {"inconclusive"}


def test_only_the_papers_conditions_count(judged):
    def ruin_the_rest(errors):
        for where in ({"snr_db": 0.0}, {"ratio": 1.0}, {"family": "cdl"}):
            put(errors, "l1", PAPER_GNNLS, 1.9, **where)
        put(errors, "l1", "gnnls[p0=2]", 0.01)
        put(errors, "support_iou", PAPER_GNNLS, 0.1, ratio=4.0)
        put(errors, "cluster_error", "dnn", 3, ratio=2.0)

    claims, _ = judged(
        ruin_the_rest, families=("cdl", "rect"), snr_db=(0.0, 20.0), ratios=(1.0, 2.0, 4.0, 8.0)
    )
    assert others_than_holds(claims) == {}


@pytest.mark.parametrize(
    ("grid", "untested"),
    [
        ({"snr_db": (10.0,)}, range(1, 9)),
        ({"families": ("cdl",)}, range(1, 9)),
        ({"families": ("rect[phase_error_deg=5]",)}, range(1, 9)),
        ({"labels": ["nnls[grid=512]", *LABELS[1:]]}, [1, 4, 6, 8]),
        ({"ratios": (1.0,)}, range(1, 9)),
        ({"ratios": (2.0, 4.0)}, [3, 7]),
        ({"labels": [label for label in LABELS if label != "dnn"]}, [6, 7, 8]),
        ({"labels": [label for label in LABELS if label != PAPER_GNNLS]}, [2, 3, 4, 5, 6, 8]),
        ({"labels": [label for label in LABELS if label not in ("gnnls[p0=8]", "gnnls[p0=16]")]}, [5]),
        ({"labels": [*LABELS[:-1], "l2[epsilon=1]", "l2[epsilon=2]"]}, [2, 4, 6, 8]),
    ],
)
def test_a_claim_is_not_tested_without_what_it_needs(judged, grid, untested):
    claims, _ = judged(**grid)
    assert others_than_holds(claims) == dict.fromkeys(untested, NOT_TESTED)
    assert claims.loc[list(untested), "note"].str.startswith("needs").all()
    assert claims.loc[list(untested), "effect"].isna().all()


def test_one_counterexample_is_enough_though_other_estimators_are_missing(judged):
    claims, comparisons = judged(lambda errors: put(errors, "l1", "nnls", 0.1), labels=["nnls", PAPER_GNNLS])
    assert claims.loc[4, "verdict"] == "fails"
    assert list(comparisons.loc[comparisons["claim"] == 4, "verdict"]) == ["fails", *[NOT_TESTED] * 3]


@pytest.mark.parametrize(("failures", "verdict"), [(1, "holds"), (40, "inconclusive"), (200, "inconclusive")])
def test_failed_trials_are_counted_and_could_have_had_any_error(judged, failures, verdict):
    def fail(errors):
        errors["failed"].loc[
            {"estimator": "spice", "ratio": [2.0, 4.0, 8.0], "trial": slice(0, failures - 1)}
        ] = True
        put(errors, "l1", "spice", 0.24)

    claims, _ = judged(fail)
    assert tuple(claims.loc[4, ["verdict", "failed", "trials"]]) == (verdict, failures, 200)


def test_one_trial_decides_no_claim_about_errors(judged):
    claims, _ = judged(trials=1)
    assert set(claims.loc[:7, "verdict"]) == {"inconclusive"}
    assert np.isnan(claims.loc[:7, "ci_low"]).all()


def test_the_published_forms_decide_and_the_tuned_verdict_stands_beside(judged):
    def tuning_helps(errors):
        put(errors, "l1", "burg", 0.15)
        put(errors, "leakage", "l2_published", 0.004)

    claims, comparisons = judged(tuning_helps, labels=[*LABELS, *PUBLISHED])
    assert others_than_holds(claims) == {2: "fails"}
    assert claims.loc[claims["tuned_verdict"] != "holds", "tuned_verdict"].to_dict() == {4: "fails"}
    assert list(claims.loc[4, ["effect", "tuned_effect"]]) == pytest.approx([0.1, -0.05])
    assert claims.loc[2, "comparison"] == "leakage of l2_published less that of gnnls"
    assert (set(claims["baselines"]), set(claims["note"])) == ({"published"}, {""})
    assert not comparisons.duplicated(["claim", "comparison"]).any()


@pytest.mark.parametrize(("published", "noted"), [([], [1, 2, 4, 6, 8]), (["spice_published"], [2, 4, 6, 8])])
def test_a_verdict_on_tuned_baselines_says_so(judged, published, noted):
    claims, _ = judged(labels=[*LABELS, *published])
    assert list(claims.index[claims["note"] != ""]) == noted
    assert claims.loc[noted, "note"].str.contains("tuned baselines.*l2_published|spice_published").all()
    assert set(claims.loc[noted, "baselines"]) == {"tuned"}
    assert claims.loc[1, "baselines"] == ("published" if published else "tuned")
    assert list(claims["tuned_verdict"]) == list(claims["verdict"])


def test_the_published_forms_need_no_tuned_ones(judged):
    claims, _ = judged(labels=[*LABELS[:-3], *PUBLISHED])
    assert others_than_holds(claims) == {}
    assert list(claims.index[claims["tuned_verdict"] == NOT_TESTED]) == [1, 2, 4, 6, 8]


@pytest.mark.parametrize(
    ("config", "words", "noted"),
    [
        ({"training": {"steps": 12_000, "batch": 512}}, "trained briefly (12,000 steps", [6, 7]),
        ({"snr_db": [0, 20]}, "other conditions", [6, 7]),
        ({"training": WELL_TRAINED | {"families": ["gaussian"]}}, "other conditions", [6, 7]),
        ({"snr_db": [0, 20], "training": WELL_TRAINED | {"snr_db": [20]}}, "", []),
        ({"options": {"dnn": {"weights": "mine"}}}, "not trained by this study", [6, 7]),
        ({"tune": {"burg_published": {"order": [8, 16]}}}, "order of burg_published", [2, 4, 6]),
    ],
)
def test_what_could_sway_a_verdict_is_noted_beside_it(judged, config, words, noted):
    claims, _ = judged(labels=[*LABELS, *PUBLISHED], config=config)
    assert list(claims.index[claims["note"] != ""]) == noted
    assert all(words in note for note in claims.loc[noted, "note"])


def test_only_the_studys_grid_and_a_perfect_array_count(judged):
    finer = ["nnls[grid=512]", "gnnls[p0=4,grid=512]", "gnnls[p0=16,grid=512]"]
    families = ("rect[phase_error_deg=5]", "rect[phase_error_deg=0]")

    def ruin_the_rest(errors):
        put(errors, "l1", PAPER_GNNLS, 1.9, family=families[0])
        for label in finer:
            put(errors, "l1", label, 0.01)

    claims, _ = judged(ruin_the_rest, labels=[*LABELS[1:], "nnls[grid=128]", *finer], families=families)
    assert others_than_holds(claims) == {}


def test_times_from_several_kinds_of_processor_decide_nothing(judged):
    claims, _ = judged(labels=[*LABELS, *PUBLISHED], processors=("one", "another"))
    assert others_than_holds(claims) == {8: "inconclusive"}
    assert claims.loc[8, "tuned_verdict"] == "inconclusive"
    assert "several kinds of processor" in claims.loc[8, "note"]
