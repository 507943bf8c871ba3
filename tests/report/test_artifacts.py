"""The whole report, built from a smoke run with awkward names and failed trials."""

import hashlib
import html
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from asfest.csv_files import read_csv
from asfest.report.build import build
from asfest.report.catalogue import TABLE_NAMES, charts
from asfest.report.results.reader import open_results
from asfest.report.supplement import pack
from asfest.report.text import SMOKE_NOTE

PROJECT = Path(__file__).resolve().parents[2]
WITHOUT_ESTIMATORS = ("training", "ambiguity")
AWKWARD_METRIC = "My {m}[a=$1$]"
AWKWARD_FAMILY = "=<i>$f$ & 1"


def run(program, *arguments, **options):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    done = subprocess.run([program, *arguments], capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def fail_some(errors):
    errors["failed"].loc[{"estimator": "NA"}] = True
    errors["failed"].loc[{"estimator": "dnn", "trial": 0}] = True


@pytest.fixture(scope="module")
def built(study, awkward_labels, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "my results"
    labels = ["gnnls[p0=4]", "dnn", *awkward_labels, "cnn", "genie"]
    grid = {"families": ("rect", AWKWARD_FAMILY), "snr_db": (0.0, 20.0), "ratios": (4.0,), "trials": 12}
    study(folder, labels, **grid, metrics=[AWKWARD_METRIC], smoke=True, edit=fail_some)
    with open_results(folder) as results:
        known = charts(results.outline, training=True)
    # One figure of each kind, and of the families for the user's metric
    names = [*{c.kind: name for name, c in known.items() if not c.metric}.values()]
    names += [name for name, c in known.items() if (c.kind, c.metric) == ("families", AWKWARD_METRIC)]
    build(folder, names)
    return folder, names


def test_every_figure_has_its_files_and_embeds_no_type_3_font(built):
    folder, names = built
    assert len(names) == 15
    for name in names:
        path = folder / "figures" / name
        assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
        pdf = path.with_suffix(".pdf").read_bytes()
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf
        assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) / 72 in (3.5, pytest.approx(7.16))


def test_every_artifact_of_a_smoke_run_says_so(built):
    folder, names = built
    texts = [*folder.glob("*/*.tex"), *folder.glob("figures/*.txt"), folder / "report.html"]
    assert len(texts) == 2 * len(names) + len([*TABLE_NAMES, "error_vs_snr"]) + 1
    assert all(SMOKE_NOTE in path.read_text(encoding="utf-8") for path in texts)
    assert all(
        pd.read_csv(path)["smoke"].all() for path in [*folder.glob("*.csv"), *folder.glob("figures/*.csv")]
    )


def test_users_names_stand_as_text_in_every_figure(built, awkward_labels):
    folder, names = built
    drawn = run("pdftotext", "-raw", folder / "figures" / f"{names[-1]}.pdf", "-")
    assert "My {m} (a = $1$)" in drawn and AWKWARD_FAMILY in drawn
    assert AWKWARD_FAMILY in set(read_csv(folder / "figures" / "families.csv")["family"])
    for name in set(names[1:]) - set(WITHOUT_ESTIMATORS):  # the first is one estimator's gain
        sheet = folder / "figures" / f"{name}.csv"
        assert set(awkward_labels) <= set(read_csv(sheet)["estimator"])
        assert not re.search(r'(^|,)"?=1', sheet.read_text(encoding="utf-8"), re.MULTILINE)
        drawn = "".join(run("pdftotext", "-raw", sheet.with_suffix(".pdf"), "-").split())
        assert "_my_$x^2$" in drawn and "=1+1" in drawn and "Smokerun" in drawn
        assert re.search(r"NA\(\d+failed\)", drawn)


def test_tables_and_figures_compile_and_keep_users_names(built):
    folder, _ = built
    parts = [rf"\input{{{path.relative_to(folder).as_posix()}}}\clearpage" for path in folder.glob("*/*.tex")]
    preamble = r"\documentclass[twocolumn]{article}\usepackage{booktabs}\usepackage[draft]{graphicx}"
    page = r"\setlength{\textwidth}{7.16in}\setlength{\hoffset}{-0.4in}"
    (folder / "paper.tex").write_text(
        "\n".join([preamble, page, r"\begin{document}", *parts, r"\end{document}"])
    )
    log = run(
        "pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex", cwd=folder, errors="replace"
    )
    assert "Overfull" not in log
    printed = "".join(run("pdftotext", "-raw", "paper.pdf", "-", cwd=folder).split())
    for name in set(TABLE_NAMES) - {"claims"}:
        assert "=1+1" in (folder / "tables" / f"{name}.tex").read_text(encoding="utf-8")
    assert printed.count("(a=<b>&%#,c=\\{") >= len(TABLE_NAMES) - 1 and "=<i>$f$&1" in printed


def test_the_page_is_self_contained_and_a_browser_shows_names_as_text(built, awkward_labels, tmp_path):
    folder, names = built
    source = (folder / "report.html").read_text(encoding="utf-8")
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)', source))
    assert (
        all(label.partition("[")[0] in html.unescape(source) for label in awkward_labels)
        and "<i>" not in source
    )

    loaded = "[...document.images].filter(image => image.naturalWidth).length"
    probe = f"<script>onload = () => document.title = {loaded}</script>"
    (tmp_path / "page.html").write_text(source + probe, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync"
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    options = [
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}/profile",
    ]
    shown = run("chromium", *options, *as_root, "--dump-dom", (tmp_path / "page.html").as_uri())
    spare = ("error_vs_ratio", "error_vs_p0", "heatmap_M32", "covariance", "downlink")  # one T/M and one p0
    assert f"<title>{len(names) - len(spare)}</title>" in shown and not any(f'"{n}"' in shown for n in spare)
    assert "<td>_my_$x^2$ (a = &lt;b&gt;&amp;%#" in shown


def test_the_supplement_alone_redraws_the_same_figures(built, tmp_path):
    folder, names = built
    pack(folder, PROJECT, [folder / "summary.nc", *(folder / "figures").iterdir()], {}, {"smoke": True})
    with zipfile.ZipFile(folder / "supplement.zip") as archive:
        archive.extractall(tmp_path)
    unpacked = tmp_path / "supplement"

    sums = dict(line.split("  ")[::-1] for line in (unpacked / "SHA256SUMS").read_text().splitlines())
    files = {path.relative_to(unpacked).as_posix() for path in unpacked.rglob("*") if path.is_file()}
    assert files - set(sums) == {"SHA256SUMS"}
    assert {"config.yaml", "envs/requirements.txt", "summary.nc", "asfest/learning/cnn.safetensors"} <= files

    drawn = [f"figures/{name}.{suffix}" for name in names for suffix in ("png", "pdf")]
    for name in drawn:
        (unpacked / name).unlink()
    *_, command = (unpacked / "README.md").read_text().splitlines()
    run(sys.executable, *command.split()[1:], cwd=unpacked)
    assert {name: hashlib.sha256((unpacked / name).read_bytes()).hexdigest() for name in sums} == sums
