"""What the figures, tables and findings show, against the errors that they come from."""

import itertools
import re
import tracemalloc

import matplotlib.style
import numpy as np
import pytest
import xarray as xr

from asfest.csv_files import write_csv
from asfest.provenance import FormatError
from asfest.report.catalogue import charts, kind_of
from asfest.report.claims.verdicts import judge_comparisons
from asfest.report.figures.data import reduce_figure
from asfest.report.figures.draw import DRAWINGS, compose, sheets_in, write_styles
from asfest.report.figures.style import RC, assign_styles
from asfest.report.results.gains import paired_gains
from asfest.report.results.labels import Label
from asfest.report.results.reader import open_results
from asfest.report.text import SMOKE_NOTE

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

SWEPT = [f"{n}[phase={p},known={k}]" for n in ("uma", "city") for p in (10, 0, 5) for k in (True, False)]
GRIDS = [f"nnls[grid={g}]" for g in (64, 128, 512)]
GRIDS += [f"gnnls[p0={p0},grid={g}]" for p0 in (2, 4, 16, 32) for g in (64, 128, 512)]


def catalogue(folder):
    with open_results(folder) as results:
        return charts(results.outline, training=bool(results.curves))


def reduced(folder, name):
    with open_results(folder) as results:
        return reduce_figure(results, paired_gains(results), catalogue(folder)[name])


def figures(folder, names):
    with open_results(folder) as results, matplotlib.style.context(RC):
        write_styles(assign_styles(results.labels.values()), folder)
        known, gains = catalogue(folder), paired_gains(results)
        for name in names or known:
            write_csv(
                reduce_figure(results, gains, known[name])[0].assign(smoke=False), folder / f"{name}.csv"
            )
            yield name, compose(folder / f"{name}.csv")


def fail_all(errors):
    errors["failed"][:] = True


def around_zero(errors):
    errors["lmmse_loss_db"][:] -= 0.1
    errors["lmmse_loss_db"].loc[{"estimator": "genie"}] = 0


IN_DB = {"metrics": ["lmmse_loss_db"], "config": {"tune_for": "lmmse_loss_db"}, "edit": around_zero}


@pytest.mark.parametrize(
    ("grid", "names"),
    [
        (
            {
                "families": ("rect", "gaussian", "laplacian", "mixed", "cdl"),
                "snr_db": (0.0, 20.0),
                "trials": 8,
            },
            ["gain", "comparison_M32", "families", "error_vs_p0", "heatmap_M32", "downlink"],
        ),
        (
            {
                "labels": ["gnnls[p0=3]"],
                "ratios": (1.0,),
                "snr_db": (5.0,),
                "families": ("cdl",),
                "trials": 1,
            },
            [],
        ),
        ({"labels": ["mine", "burg"], "ratios": (4.0,), "trials": 2, "edit": fail_all, "released": True}, []),
        (
            {"labels": ["auto", "mine[a=1]", "mine[a=2]", "genie"], "families": SWEPT, "trials": 4, **IN_DB},
            ["gain-mine", "families", "sweep-phase", "sweep-known", "heatmap_M32", "error_distribution"],
        ),
        (
            {"labels": GRIDS, "trials": 4, "processors": ["A", "B"]},
            ["own_grids_M32", "error_vs_grid", "error_vs_time"],
        ),
    ],
    ids=["17 estimators", "one point and one trial", "every trial failed", "sweeps in dB", "own grids"],
)
def test_nothing_is_cut_off_or_covered_by_the_legend(study, tmp_path, grid, names):
    study(tmp_path, **grid)
    for name, figure in figures(tmp_path, names):
        legends = [legend.get_window_extent() for legend in figure.legends]
        panels = [axes.get_tightbbox() for axes in figure.axes]
        page = figure.bbox.padded(1)
        assert all(page.contains(*box.min) and page.contains(*box.max) for box in legends + panels), name
        assert not any(legend.overlaps(panel) for legend, panel in itertools.product(legends, panels)), name
        assert figure.get_figheight() < 9 and SMOKE_NOTE not in figure.get_suptitle()


def test_curves_are_the_means_at_the_papers_conditions_in_each_estimators_style(study, tmp_path):
    study(tmp_path, ["mine", "burg"], families=("cdl", "rect"), snr_db=(30.0, 0.0, 20.0), trials=5)
    means = xr.load_dataset(tmp_path / "errors.nc")["l1"].mean("trial").sel(antennas=32, family="rect")
    expected = {"error_vs_snr": means.sel(ratio=4).sortby("snr_db"), "error_vs_ratio": means.sel(snr_db=20)}
    styles = assign_styles(["mine", "burg"])
    for name, figure in figures(tmp_path, expected):
        lines = {(line.get_color(), line.get_marker()): line.get_ydata() for line in figure.axes[0].lines}
        for label, style in styles.items():
            assert lines[style.colour, style.marker] == pytest.approx(
                expected[name].sel(estimator=label).values, 1e-5
            )


def test_a_users_estimator_is_the_only_bold_curve():
    assert assign_styles(["auto", "burg"])["auto"].weight > 1
    styles = assign_styles(["auto", "burg", Label("mine", "mine", "Mine", own=True)])
    assert [label for label, style in styles.items() if style.weight > 1] == ["mine"]


def test_an_axis_with_one_value_gives_way_to_one_with_several(study, tmp_path):
    study(tmp_path, ["gnnls[p0=4]", "burg"], trials=4)
    drawn = {name: f.axes[0] for name, f in figures(tmp_path, ["error_vs_snr", "heatmap_M32", "error_vs_p0"])}
    assert {name for name, chart in catalogue(tmp_path).items() if chart.spare} == {*drawn, "families"}
    assert [label.get_text()[:4] for label in drawn["error_vs_snr"].get_yticklabels()] == ["GNNL", "Burg"]
    assert all(list(drawn[name].get_xticks()) == [2, 4, 8] for name in ("heatmap_M32", "error_vs_p0"))
    assert "against" not in reduced(tmp_path, "error_vs_snr")[1]


def test_a_plug_ins_own_option_called_grid_makes_no_axis_of_cells(study, tmp_path):
    labels = ["mine[grid=1]", "mine[grid=2]"]
    study(tmp_path, labels, trials=2, facts={label: {"cells": {"32": 128}} for label in labels})
    assert len(dict(figures(tmp_path, ["error_vs_grid"]))["error_vs_grid"].axes[0].get_yticks()) == 2


@pytest.mark.parametrize(("losses", "scale"), [((0.1, 0.5, 2), "linear"), ((0.01, 0.05, 9), "log")])
def test_a_loss_in_db_gets_a_linear_axis_unless_most_curves_would_lie_on_zero(study, tmp_path, losses, scale):
    def edit(errors):
        errors["lmmse_loss_db"][:] = np.reshape(losses, (3, 1, 1, 1))

    study(tmp_path, ["auto", "burg", "sample"], trials=2, **IN_DB | {"edit": edit})
    assert dict(figures(tmp_path, ["error_vs_ratio"]))["error_vs_ratio"].axes[0].get_yscale() == scale


def test_captions_give_the_cells_and_say_whom_they_limit_in_a_covariance(study, tmp_path):
    def no_asf(errors):
        errors["l1"].loc[{"estimator": "mine"}] = np.nan

    coarse = {"cells": {"32": 512, "64": 512}, "limited": [64]}
    facts = {"burg": coarse, "mine": coarse} | {n: {"cells": {"32": 1024, "64": 2048}} for n in ("em", "cnn")}
    study(tmp_path, ["burg", "em", "cnn", "mine"], antennas=(32, 64), trials=2, facts=facts, edit=no_asf)
    of_shape, of_covariance = (reduced(tmp_path, name)[1] for name in ("error_vs_ratio", "covariance"))
    assert "G = 1,024 at M = 32 and 2,048 at M = 64; for Burg it is 512." in of_shape
    assert "At M = 64, the set grid limits Burg:" in of_covariance and "limits" not in of_shape


def test_no_two_estimators_look_alike_in_grey():
    built_in = [
        "nnls",
        *(f"gnnls[p0={2**n}]" for n in range(6)),
        "dnn",
        "spice",
        "burg",
        "l2",
        "bartlett",
        "capon",
    ]
    styles = assign_styles(
        [*built_in, "em", "ml", "cnn", "genie", "auto", "music_em", *(f"mine[a={n}]" for n in range(8))]
    )
    assert len({(style.marker, style.hollow) for style in styles.values()}) == len(styles)
    assert assign_styles(["burg"])["burg"] == styles["burg"]


def test_the_confusion_counts_every_trial_once(study, tmp_path):
    def counts(errors):
        errors["clusters"][:] = [1, 2, 30, 3, 1, 1]  # the truth is 1, 2, 3, 4, 1, 2
        errors["failed"].loc[{"trial": 5}] = True

    study(tmp_path, ["nnls"], trials=6, edit=counts)
    data, _ = reduced(tmp_path, "cluster_confusion_M32")
    found = data[data["count"] > 0].set_index(["true_clusters", "clusters"])["count"].to_dict()
    assert found == {(1, 1): 2, (2, 2): 1, (3, 5): 1, (4, 3): 1}
    assert data["failed"].sum() == 1


def test_the_two_asfs_of_the_illustration_have_unit_power_and_nearly_equal_lags(study, tmp_path):
    study(tmp_path, ["nnls"], antennas=(64,), trials=2)
    curves = dict(list(reduced(tmp_path, "ambiguity")[0].groupby(["quantity", "asf"])))
    for asf in ("flat", "spiky"):
        assert np.trapezoid(curves["density", asf]["value"], curves["density", asf]["x"]) == pytest.approx(1)
    gap = np.abs(curves["lag", "flat"]["value"] - curves["lag", "spiky"]["value"]).to_numpy()
    assert gap[:64].max() < 0.03 and gap.max() > 0.8


def test_a_released_study_keeps_its_figures_and_an_unknown_estimator_is_in_them(study, tmp_path):
    study(tmp_path, ["genie", "novel", "gnnls[p0=4]", "dnn"], trials=2, released=True)
    compared = {"comparison_M32", "heatmap_M32", "cluster_confusion_M32", "error_distribution", "families"}
    compared |= {"error_vs_snr", "error_vs_ratio", "error_vs_p0", "error_vs_time", "downlink"}
    assert compared | {"training", "ambiguity"} <= set(catalogue(tmp_path))
    for name in compared:
        labels = list(reduced(tmp_path, name)[0]["estimator"].unique())
        assert len(labels) == 4 and labels[-1] == "genie" and "novel" in labels


def test_users_text_gives_file_names_that_are_safe_and_distinct(study, tmp_path):
    metrics = ["Loss", "loss", "m[a={b}]", "m[a=(b)]", "損失", "x" * 200, "x" * 201, "a-b_M4"]
    study(tmp_path, ["nnls"], metrics=metrics, trials=2)
    own = {name: chart for name, chart in catalogue(tmp_path).items() if chart.metric}
    assert [chart.metric for chart in own.values()] == metrics
    assert all(re.fullmatch(r"[a-z0-9_-]{1,99}", name) for name in own)
    assert all(kind_of(name) == chart.kind in DRAWINGS for name, chart in catalogue(tmp_path).items())


def test_a_sweep_is_drawn_against_its_values_with_the_other_options_at_their_first(study, tmp_path):
    study(tmp_path, ["burg", "genie"], families=SWEPT, trials=4, **IN_DB)
    means = (
        xr.load_dataset(tmp_path / "errors.nc")["lmmse_loss_db"].sel(ratio=4, estimator="burg").mean("trial")
    )
    drawn = dict(figures(tmp_path, ["sweep-phase", "sweep-known"]))
    for axes, name in zip(drawn["sweep-phase"].axes, ("uma", "city"), strict=True):
        expected = means.sel(family=[f"{name}[phase={p},known=True]" for p in (0, 5, 10)]).values.ravel()
        assert axes.lines[0].get_xydata() == pytest.approx(np.c_[[0, 5, 10], expected], rel=1e-5)
        assert axes.get_ylim()[0] < 0 and axes.get_yscale() == "linear"  # the genie's loss is 0
    assert [text.get_text() for text in drawn["sweep-known"].axes[0].get_xticklabels()] == ["true", "false"]


@pytest.mark.parametrize(("values", "scale"), [((3, 60, 120), "linear"), ((20, 60, 200, 600), "log")])
def test_a_sweep_takes_the_scale_that_crowds_its_points_less(study, tmp_path, values, scale):
    study(tmp_path, ["burg"], families=[f"uma[far={value}]" for value in values], ratios=[4.0], trials=2)
    assert dict(figures(tmp_path, ["sweep-far"]))["sweep-far"].axes[0].get_xscale() == scale


def test_references_stand_only_where_they_apply_and_make_way_for_a_users_name(study, tmp_path):
    study(tmp_path, ["burg", "toeplitz_average"], trials=2)
    shown = {
        name: set(reduced(tmp_path, name)[0]["estimator"]) for name in ("families", "covariance", "downlink")
    }
    assert shown["families"] == {"burg", "toeplitz_average"}
    assert shown["covariance"] - shown["families"] == {"sample_covariance", "toeplitz_average (reference)"}
    assert shown["downlink"] - shown["covariance"] == {"uplink_reused"}


def test_the_papers_figure_has_its_six_methods_alone_in_their_published_forms(study, tmp_path):
    study(tmp_path, ["auto", "l2", "burg", "burg_published", "spice_published", "dnn", *GRIDS], trials=2)
    rows = reduced(tmp_path, "paper_comparison_M32")[0].groupby("row")["estimator"].unique()
    assert [list(row) for row in rows] == [
        ["nnls[grid=128]", "gnnls[p0=4,grid=128]"],
        ["spice_published", "burg_published", "l2"],
        ["dnn"],
    ]


def test_own_grids_show_each_estimate_on_its_own_cells_at_the_papers_p0(study, tmp_path):
    study(tmp_path, GRIDS, trials=2)
    data, _ = reduced(tmp_path, "own_grids_M32")
    assert data.dropna().groupby("cells")["p0"].unique().map(list).to_dict() == {64: [2], 128: [4], 512: [16]}
    steps = data[data["estimator"] == "nnls[grid=512]"]
    power = xr.load_dataset(tmp_path / "example.nc")["own_power"].sel(estimator="nnls[grid=512]", ratio=4)[0]
    middles = steps["xi"].rolling(2).mean()[1:]
    expected = (256 * power / power.sum()).values[np.round(256 * (middles + 1)).astype(int)]
    assert steps["density"][:-1].to_numpy() == pytest.approx(expected)
    assert (np.diff(steps["xi"]) * steps["true_density"][:-1]).sum() == pytest.approx(
        0.6
    )  # the stronger cluster


def test_errors_are_read_a_row_at_a_time(study, tmp_path):
    study(tmp_path, snr_db=(0.0, 10.0, 20.0), trials=2000)
    one_metric = 17 * 3 * 3 * 2000 * 8
    with open_results(tmp_path) as results:
        known = catalogue(tmp_path)
        tracemalloc.start()
        judge_comparisons(results)
        for name in ("error_distribution", "cluster_confusion_M32"):
            reduce_figure(results, None, known[name])
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < one_metric / 2


def test_newer_results_and_an_empty_folder_are_refused_by_name(study, tmp_path):
    study(tmp_path, ["nnls"], trials=2)
    xr.load_dataset(tmp_path / "summary.nc").assign_attrs(format_version=99).to_netcdf(
        tmp_path / "summary.nc"
    )
    with pytest.raises(FormatError, match=r"summary\.nc has format_version 99"), open_results(tmp_path):
        pass
    with pytest.raises(FileNotFoundError, match="no figure's CSV"):
        sheets_in(tmp_path)
