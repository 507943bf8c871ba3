"""Answers that lack what a metric needs, limits, recorded families, panels, and a user's choice of looks."""

import json
import re

import numpy as np
import pytest
import xarray as xr

from asfest.csv_files import read_csv
from asfest.report.__main__ import redraw
from asfest.report.appearance import check_appearance
from asfest.report.build import build
from asfest.report.catalogue import charts
from asfest.report.figures.data import NOTHING, reduce_figure
from asfest.report.results.gains import paired_gains
from asfest.report.results.labels import option_phrase
from asfest.report.results.reader import open_results
from asfest.report.summaries.findings import findings
from asfest.report.summaries.opening import openings
from asfest.report.summaries.terminal import brief

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

OF_AN_ASF = ["l1", "wasserstein", "leakage", "support_iou", "support_ratio", "cluster_error", "clusters"]


def emptied(metrics, **where):
    def edit(errors):
        for metric in metrics:
            errors[metric].loc[where] = np.nan

    return edit


def rewritten(path, edit):
    edit(xr.load_dataset(path)).to_netcdf(path)


def reduced(folder):
    with open_results(folder) as results:
        gains, known = paired_gains(results), charts(results.outline, training=False)
        return {name: reduce_figure(results, gains, chart) for name, chart in known.items()}


@pytest.mark.parametrize("lacking", [["mine"], ["burg", "cnn", "mine"]])
def test_an_answer_without_an_asf_is_no_failure_and_is_judged_on_its_covariance(study, tmp_path, lacking):
    study(
        tmp_path, ["burg", "cnn", "mine"], ratios=[4.0], trials=9, edit=emptied(OF_AN_ASF, estimator=lacking)
    )
    rewritten(
        tmp_path / "example.nc",
        lambda e: e.assign(power=e.power.where(~e.estimator.isin(lacking)), failed=e.cells < 0),
    )
    figures = reduced(tmp_path)
    assert "mine" in set(figures["covariance"][0]["estimator"])
    if len(lacking) == 1:
        for name in (
            "comparison_M32",
            "error_vs_snr",
            "heatmap_M32",
            "error_vs_time",
            "cluster_confusion_M32",
        ):
            assert set(figures[name][0]["estimator"]) == {"burg", "cnn"}, name
        assert [row[0] for row in brief(tmp_path).rows] == ["CNN", "Burg"]
    else:
        assert figures["comparison_M32"][1] == NOTHING and "NMSE" in figures["families"][1]
    build(tmp_path, ["comparison_M32"])
    gains = read_csv(tmp_path / "gains.csv")
    assert set(gains["metric"]) == {"covariance_nmse"} and set(gains["outcome"]) == {"wins"}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "0 failed" in page and "Failed" not in page and NOTHING not in page
    assert ("mine" in (tmp_path / "tables/accuracy.tex").read_text()) == (len(lacking) > 1)


def test_an_estimator_whose_rivals_have_no_asf_is_compared_on_its_covariance(study, tmp_path):
    study(tmp_path, ["sample", "mine"], ratios=[4.0], trials=9, edit=emptied(OF_AN_ASF, estimator="sample"))
    with open_results(tmp_path) as results:
        (row,) = paired_gains(results).rows.itertuples()
    assert (row.metric, row.rival, row.outcome) == ("covariance_nmse", "sample", "wins")


def test_where_more_is_better_the_highest_mean_wins(study, tmp_path):
    def rates(errors):
        errors["rate"][:] = 3 + errors["rate"]

    study(tmp_path, ["mine", "burg", "cnn"], metrics=["rate"], config={"tune_for": "rate"}, edit=rates)
    means = xr.load_dataset(tmp_path / "errors.nc")["rate"].sel(ratio=4).mean("trial").values.ravel()
    with open_results(tmp_path) as results:
        gains = paired_gains(results)
        (row,) = gains.of("mine", ratio=4.0).itertuples()
        assert (row.mean, row.rival, row.gain) == (
            pytest.approx(means[0]),
            "burg",
            pytest.approx(-np.diff(means)[0]),
        )
        assert "mine beats" in openings(results, gains)[0].headline
        assert re.search(r"highest mean rate is [\d.]+, by mine", findings(results)[0])
    assert brief(tmp_path).rows[0][0] == "mine"


def test_the_digital_array_is_the_limit_of_a_sweep_of_chains(study, tmp_path):
    families = [f"uma[rf_chains={chains}]" for chains in (4, 8, 32)]
    edit = emptied(["l1"], estimator="sample", family=families[:2])
    study(tmp_path, ["em", "sample"], families=families, trials=4, edit=edit)
    digital = xr.load_dataset(tmp_path / "errors.nc")["l1"].sel(family=families[2], estimator="sample")
    figures = reduced(tmp_path)
    over_chains, over_snapshots = (figures[name][0] for name in ("sweep-rf_chains", "error_vs_ratio"))
    assert over_chains.groupby("estimator").size().to_dict() == {"em": 3, "sample": 1, "digital_array": 3}
    limit = over_snapshots[over_snapshots["estimator"] == "digital_array"]["mean"]
    assert limit.to_numpy() == pytest.approx(digital.mean("trial").values.ravel())
    assert "UMa with 4 RF chains" in figures["error_vs_ratio"][1]


def test_a_reference_with_one_point_in_each_panel_of_a_sweep_is_left_out(study, tmp_path):
    families = [f"{name}[rf_chains={chains}]" for name in ("uma", "cdl") for chains in (4, 32)]
    study(tmp_path, ["em"], families=families, trials=2, config={"tune_for": "covariance_nmse"})
    rewritten(
        tmp_path / "references.nc", lambda r: r.assign(mean=r["mean"].where(r.family.isin(families[1::2])))
    )
    assert set(reduced(tmp_path)["sweep-rf_chains"][0]["estimator"]) == {"em", "digital_array"}


def test_an_estimator_that_does_not_suit_the_first_array_is_compared_on_the_next(study, tmp_path):
    families = ["uma[rf_chains=4]", "uma[rf_chains=32]"]

    def edit(errors):
        emptied(OF_AN_ASF, estimator="mine")(errors)
        emptied(["covariance_nmse", "downlink_nmse"], estimator="mine", family=families[0])(errors)

    study(tmp_path, ["em", "mine"], families=families, trials=4, edit=edit)
    build(tmp_path, ["gain-mine"])
    gains = read_csv(tmp_path / "gains.csv")
    assert set(gains["metric"]) == {"covariance_nmse"} and set(gains["family"]) == {families[1]}
    for name in ("figures/gain-mine.tex", "tables/gains.tex"):
        assert "UMa with 32 RF chains" in (tmp_path / name).read_text()


def test_a_singular_bound_is_not_drawn_and_the_caption_says_so(study, tmp_path):
    def with_bound(summary):
        bound = summary.sel(estimator=["burg"], metric=["absolute_nmse"]).assign_coords(
            estimator=["cramer_rao"]
        )
        bound["mean"].loc[{"family": "cdl"}] = np.inf
        return bound

    study(tmp_path, ["burg"], families=["rect", "cdl"], metrics=["absolute_nmse"], trials=4)
    with_bound(xr.load_dataset(tmp_path / "summary.nc")).to_netcdf(tmp_path / "references.nc")
    with open_results(tmp_path) as results:
        assert "Fisher matrix is singular, on CDL." in " ".join(findings(results))
    data, caption = reduced(tmp_path)["families-absolute_nmse"]
    assert list(data.loc[data["estimator"] == "cramer_rao", "family"]) == ["rect"] and "singular" in caption


def test_recordings_are_drawn_with_their_own_scores_and_have_no_snr(study, tmp_path):
    def edit(errors):
        emptied([*OF_AN_ASF, "covariance_nmse", "downlink_nmse"], family="campus")(errors)
        emptied(["rate"], family="rect")(errors)

    grid = {"families": ["campus", "rect"], "snr_db": [0.0, 20.0], "trials": 4}
    study(tmp_path, ["burg", "cnn"], **grid, metrics=["rate"], edit=edit)
    figures = reduced(tmp_path)
    assert set(figures["families"][0]["family"]) == set(figures["error_vs_ratio"][0]["family"]) == {"rect"}
    data, caption = figures["error_vs_ratio-rate"]
    assert set(data["family"]) == {"campus"} and "SNR" not in caption
    assert figures["error_vs_snr-rate"][1] == NOTHING
    build(tmp_path, ["error_vs_snr-rate"])
    assert "{campus}" in (tmp_path / "tables/metrics.tex").read_text()


def test_a_panels_example_is_a_map_of_the_truth_and_of_each_estimate(study, tmp_path):
    study(tmp_path, ["burg", "cnn"], trials=2)
    rows = xr.DataArray([0.1, 0.7, 0.2], coords={"eta": [-0.5, 0, 0.5]})
    rewritten(tmp_path / "example.nc", lambda e: e.assign(power=e.power * rows, truth=e.truth * rows))
    build(tmp_path, ["comparison_M32"])
    data = read_csv(tmp_path / "figures/comparison_M32.csv")
    shares = data.groupby(["estimator", "eta"])[["share", "true_share"]].sum().loc["cnn"]
    assert pytest.approx(np.array([rows, rows]), rel=1e-5) == shares.to_numpy().T


def test_the_example_of_an_array_of_any_shape_is_over_azimuth(study, tmp_path):
    study(tmp_path, ["em"], ratios=[4.0], trials=2, config={"array": {"positions": "ring.csv"}})
    rewritten(tmp_path / "example.nc", lambda e: e.assign(xi=180 * e.xi).rename(xi="azimuth_deg"))
    build(tmp_path, ["comparison_M32"])
    data = read_csv(tmp_path / "figures/comparison_M32.csv")
    assert list(data[["density", "true_density"]].sum() * 360 / 128) == pytest.approx([1, 1], 1e-5)
    assert not {"error_vs_snr", "heatmap_M32", "ambiguity", "cluster_confusion_M32"} & {*reduced(tmp_path)}


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("phase_error_deg", 0.0, "phase error 0°"),
        ("gain_error_db", 0.5, "gain error 0.5 dB"),
        ("noise_known", False, "unknown noise power"),
        ("bandwidth_mhz", None, "no bandwidth"),
        ("rf_chains", 1, "1 RF chain"),
        ("step_size", 2, "step size = 2"),
    ],
)
def test_options_read_as_words(option, value, words):
    assert option_phrase(option, value) == words


def test_a_user_sets_order_names_colours_and_width(study, tmp_path):
    looks = {"order": ["mine", "cnn"], "names": {"mine": "Proposed", "rect": "Paper", "l1": "Distance"}}
    looks |= {"colours": {"mine[a=2]": "teal"}, "widths": {"*": "page", "error_vs_ratio": 5}}
    study(tmp_path, ["burg", "cnn", "mine[a=1]", "mine[a=2]"], trials=2, config={"figures": looks})
    build(tmp_path, ["error_vs_ratio"])
    figure = tmp_path / "figures/error_vs_ratio"

    def inches():
        return (
            float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", figure.with_suffix(".pdf").read_bytes())[1]) / 72
        )

    styles = json.loads((tmp_path / "figures/styles.json").read_text())
    assert [style["name"] for style in styles.values()][:4] == [
        "Proposed (a = 1)",
        "Proposed (a = 2)",
        "CNN",
        "Burg",
    ]
    assert styles["mine[a=2]"]["colour"] == "teal" != styles["mine[a=1]"]["colour"] and inches() == 5
    assert re.search(
        r"figure\*.*0.70\\linewidth.*Mean Distance.*\(Paper, ", figure.with_suffix(".tex").read_text(), re.S
    )
    redraw(tmp_path / "figures", ["error_vs_ratio"], 3.5)
    assert inches() == 3.5 and r"\begin{figure}" in figure.with_suffix(".tex").read_text()


@pytest.mark.parametrize(
    ("looks", "message"),
    [
        ({"order": ["brug"]}, "figures.order: the study has no 'brug'"),
        ({"colours": {"burg": None}}, "in quotes"),
        ({"widths": {"sweep*": 3}}, "no 'sweep"),
        ({"widths": {"gain": "wide"}}, "column, page"),
        ({"point": {"snr_db": 5}}, "figures.point.snr_db: the study has no 5; allowed: 20"),
    ],
)
def test_a_choice_that_would_have_no_effect_is_refused(study, tmp_path, looks, message):
    study(tmp_path, ["burg"], trials=2, config={"figures": looks})
    with open_results(tmp_path) as results, pytest.raises(ValueError, match=message):
        check_appearance(results.outline, ["gain"])
