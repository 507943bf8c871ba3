"""The gains, sentences and tables, on errors whose answer is known."""

import re

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from asfest.report.claims.verdicts import judge_claims, judge_comparisons
from asfest.report.results.gains import paired_gains
from asfest.report.results.reader import open_results
from asfest.report.summaries.findings import findings
from asfest.report.summaries.headline_tables import headline_tables
from asfest.report.summaries.opening import openings
from asfest.report.summaries.terminal import brief
from asfest.report.typesetting.floats import table_latex
from asfest.report.typesetting.page import render_page

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

IN_DB = {"metrics": ["lmmse_loss_db"], "config": {"tune_for": "LMMSE_loss_db"}}
PAPERS = ["nnls", "gnnls[p0=4]", "dnn", "spice", "burg", "l2"]


class Report:
    def __init__(self, folder):
        with open_results(folder) as results:
            gains, comparisons = paired_gains(results), judge_comparisons(results)
            claims = judge_claims(comparisons)
            self.gains, self.answers, self.findings = gains.rows, openings(results, gains), findings(results)
            self.tables = headline_tables(results, gains, claims)
            self.page = render_page(results, gains, claims, comparisons, self.tables, {})

    def column(self, table, header):
        (found,) = [column for column in self.tables[table].columns if column.header == header]
        names = self.tables[table].columns[0].cells
        return dict(zip(names, found.cells, strict=True)), {names[row] for row in found.bold}


def gains_of(folder):
    with open_results(folder) as results:
        return paired_gains(results).rows


def levels(**means):
    def put(errors):
        for label, mean in means.items():
            errors["l1"].loc[{"estimator": label}] = mean * (1 + 0.02 * (-1) ** errors["trial"])

    return put


def test_a_gain_in_db_over_one_rival_is_the_paired_t_test_over_users(study, tmp_path):
    study(tmp_path, ["burg", "mine", "genie"], families=["city"], ratios=[4.0], trials=60, users=12, **IN_DB)
    losses = xr.load_dataset(tmp_path / "errors.nc")["lmmse_loss_db"].values.reshape(3, 5, 12).mean(axis=1)
    report = Report(tmp_path)
    (row,) = report.gains.itertuples()
    assert (row.ci_low, row.ci_high) == pytest.approx(stats.ttest_rel(*losses[:2]).confidence_interval())
    assert (row.rival, row.users, row.unit) == ("burg", 12, "dB")
    assert "counted as 12 users" in report.answers[0].headline and "LMMSE loss" in report.answers[0].headline


@pytest.mark.parametrize("first", ["mine", "nnls"])
def test_among_equals_the_picking_of_a_rival_or_a_leader_makes_no_finding(study, tmp_path, rng, first):
    def all_alike(errors):
        errors["l1"][:] = rng.gamma(9, 0.01, errors["l1"].shape)

    labels = [first, "burg", "spice", "l2", "em", "ml", "cnn", "capon"]
    study(tmp_path, labels, snr_db=np.arange(100.0).tolist(), trials=30, edit=all_alike)
    outcomes = gains_of(tmp_path)["outcome"]
    assert len(outcomes) == 300 and (outcomes != "undecided").mean() <= 0.05


def test_the_interval_of_a_share_saved_covers_the_truth_as_often_as_it_says(study, tmp_path, rng):
    def a_third_less(errors):
        hardness = rng.gamma(4, 0.05, errors["l1"].shape[3:])
        errors["l1"][:] = hardness * rng.gamma(9, 1 / 9, errors["l1"].shape) * [[[[3]]], [[[2]]]]

    study(tmp_path, ["burg", "mine"], snr_db=np.arange(200.0).tolist(), trials=60, edit=a_third_less)
    rows = gains_of(tmp_path)
    assert ((rows["ci_low"] < 1 / 3) & (rows["ci_high"] > 1 / 3)).mean() == pytest.approx(0.95, abs=0.025)


def test_each_own_estimator_meets_its_strongest_rival_and_is_told_where_it_loses(study, tmp_path):
    def weak_in_noise(errors):
        levels(
            **{"burg": 0.2, "cnn": 0.1, "mine[a=1]": 0.07, "mine[a=2]": 0.06, "other": 0.4, "genie": 0.01}
        )(errors)
        errors["l1"].loc[{"estimator": ["mine[a=1]", "mine[a=2]"], "snr_db": 0}] *= 2.5

    labels = ["burg", "cnn", "mine[a=1]", "mine[a=2]", "other", "genie"]
    study(tmp_path, labels, snr_db=(0.0, 20.0), trials=20, edit=weak_in_noise)
    report = Report(tmp_path)
    mine, other = report.answers
    assert mine.headline.startswith("mine (a = 2) beats its strongest rival, CNN, with a paired gain of +40%")
    details = " ".join(mine.details)
    assert "every rival at 3 and loses at 3" in details and "only at SNR 0 dB." in details
    assert "50% higher than that of CNN" in details and len(mine.losses.rows) == 3
    assert other.headline.startswith("other loses to its strongest rival, mine (a = 2)")
    assert report.page.index("beats its strongest") < report.page.index("<h2")


def test_the_best_is_never_the_genie_nor_one_that_fails_on_its_way(study, tmp_path):
    def rank(errors):
        levels(nnls=1.0, burg=0.004, cnn=0.001, genie=0.0001)(errors)
        errors["failed"].loc[{"estimator": "cnn", "trial": 0}] = True

    study(tmp_path, ["genie", "nnls", "burg", "cnn"], trials=20, edit=rank)
    report = Report(tmp_path)
    assert set(report.gains["estimator"]) == {"burg"} and set(report.gains["rival"]) == {"cnn"}
    assert report.gains["rival_mean"].to_numpy() == pytest.approx((1.02 + 19 * 0.001) / 20, rel=1e-3)
    assert "0.004, by Burg." in report.findings[0] and "3 failed (CNN: 3)" in report.findings[-1]
    assert report.column("accuracy", "T/M = 4")[1] == {"Burg"}
    assert report.column("accuracy", "Failed")[0] == {"NNLS": "0", "Burg": "0", "CNN": "3", "Genie": "0"}
    assert [row[0] for row in brief(tmp_path).rows] == ["Burg", "NNLS", "CNN", "Genie"]


@pytest.mark.parametrize("labels", [["mine"], ["mine", "burg"]])
@pytest.mark.parametrize("failing", [[], ["mine"], ["mine", "burg"], ["burg"]])
def test_no_number_is_made_up_for_one_trial_or_for_none(study, tmp_path, labels, failing):
    def fail(errors):
        errors["failed"].loc[{"estimator": [label for label in failing if label in labels]}] = True

    study(tmp_path, labels, ratios=(2.0, 4.0), trials=1, edit=fail)
    report = Report(tmp_path)
    assert not re.search(r"\b(nan|inf)\b", report.page) and "wins" not in set(report.gains["outcome"])
    assert "claims" not in report.page.partition("Provenance</h2>")[0]


def test_the_claims_come_last_with_their_notes_and_tuned_verdicts(study, tmp_path):
    edit = levels(
        burg=0.01, burg_published=0.9, spice_published=0.9, l2_published=0.9, nnls=0.9, **{PAPERS[1]: 0.1}
    )
    published = [f"{name}_published" for name in PAPERS[3:]]
    study(tmp_path, [*PAPERS, *published], trials=20, edit=edit)
    report = Report(tmp_path)
    verdicts, tuned = (
        list(report.column("claims", header)[0].values()) for header in ("Verdict", "If tuned")
    )
    assert (verdicts[3], tuned[3]) == ("holds", "fails") and "on the tuned ones" in report.page
    assert verdicts[5].endswith("(a)") and "(a) the DNN was not" in table_latex(
        "claims", report.tables["claims"]
    )
    assert (
        report.page.index('id="figures"')
        < report.page.index('id="claims"')
        < report.page.index("the DNN was not")
    )


def test_only_the_claims_that_the_study_tests_are_on_the_page(study, tmp_path):
    study(tmp_path, ["nnls", "gnnls[p0=4]"], trials=20, edit=levels(nnls=0.1, **{"gnnls[p0=4]": 0.2}))
    page = Report(tmp_path).page
    assert "4. Generalized NNLS beats" in page and "l1 of nnls less" in page
    assert "not tested" not in page and "DNN" not in page and "l1 of spice less" not in page


def test_the_users_estimator_comes_first_and_the_page_has_every_point(study, tmp_path):
    study(tmp_path, ["burg", "cnn", "mine"], snr_db=(0.0, 20.0), trials=4, edit=levels(burg=0.001, cnn=0.002))
    report, means = Report(tmp_path), xr.load_dataset(tmp_path / "errors.nc")["l1"].mean("trial")
    assert "mine is number 3 of 3" in report.findings[0]
    assert all(report.tables[name].rows[0][0][0] == "mine" for name in ("accuracy", "metrics", "families"))
    corner = means.sel(estimator="mine", snr_db=0, ratio=2).item()
    assert f"<td>SNR 0 dB, T/M = 2</td><td>{corner:#.3g}</td>" in report.page
    assert report.column("error_vs_snr", "SNR 0 dB")[0]["Burg"].startswith("0.0010±")


def test_the_config_moves_the_tables_to_another_point(study, tmp_path):
    grid = {"families": ("rect", "uma[rows=2]", "uma[rows=4]"), "snr_db": (0.0, 20.0), "trials": 4}
    point = {"family": "uma[rows=4]", "snr_db": 0, "ratio": 8, "antennas": None}
    study(tmp_path, ["burg", "cnn"], **grid, config={"figures": {"point": point}})
    errors = xr.load_dataset(tmp_path / "errors.nc")["l1"].sel(family="uma[rows=4]", snr_db=0, ratio=8)
    report, mean = Report(tmp_path), errors.sel(estimator="burg").mean().item()
    assert report.column("metrics", "ℓ₁")[0]["Burg"] == f"{mean:#.3g}"
    assert "UMa with 4 rows, SNR 0 dB, T/M = 8" in report.tables["metrics"].caption


def test_times_name_their_processor_and_are_not_compared_across_two(study, tmp_path):
    study(tmp_path / "one", ["nnls", "burg"], trials=2)
    study(tmp_path / "two", ["nnls", "burg"], trials=2, processors=["Abacus 1", "Abacus 2"])
    one, two = Report(tmp_path / "one"), Report(tmp_path / "two")
    assert one.column("metrics", "Time (ms)")[1] == {"NNLS"} and "Abacus 1" in one.tables["metrics"].caption
    assert set(two.column("metrics", "Time (ms)")[0].values()) == {"–"}
    assert "an estimate takes" in one.page and "an estimate takes" not in two.page and "Abacus 2" in two.page


def test_a_wide_table_goes_on_in_further_floats_and_keeps_every_column(study, tmp_path):
    study(
        tmp_path,
        ["nnls", "burg"],
        families=[f"uma[phase_error_deg={n}]" for n in range(12)],
        trials=2,
        **IN_DB,
    )
    report = Report(tmp_path)
    text = table_latex("families", report.tables["families"])
    assert text.count(r"\begin{table*}") > 1 and text.count(r"\circ") == 12 and "deg" not in text
    assert r"\begin{table}" in table_latex("accuracy", report.tables["accuracy"])
    assert report.column("metrics", "LMMSE loss (dB)")[0].keys() >= {"Burg", "Toeplitz average"}


def test_the_terminals_table_is_short_and_keeps_the_users_estimator(study, tmp_path):
    study(tmp_path, ["mine", *(f"gnnls[p0={n}]" for n in range(1, 21))], families=("cdl", "rect"), trials=2)
    means = xr.load_dataset(tmp_path / "errors.nc")["l1"].sel(ratio=4, estimator="mine").mean("trial")
    caption, header, rows = brief(tmp_path)
    assert header == ["Estimator", "flat clusters", "CDL"] and len(rows) == 15 and "all 21 rows" in caption
    assert rows[0] == ["mine", *(f"{means.sel(family=name).item():.3f}" for name in ("rect", "cdl"))]
