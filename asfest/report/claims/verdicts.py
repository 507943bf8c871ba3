"""The paper's eight claims, each as comparisons with a fixed threshold, and the rule for a verdict.

The thresholds put numbers to the paper's words. docs/findings.md states them for the reader.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from asfest.report.claims.caveats import settings_caveats, training_caveats
from asfest.report.claims.effects import Effect
from asfest.report.claims.trials import NotTestedError, PaperTrials
from asfest.report.results.reader import Results

HOLDS, FAILS, INCONCLUSIVE, NOT_TESTED = "holds", "fails", "inconclusive", "not tested by this config"
CONFIDENCE = 0.95

SPARSE_SUPPORT_RATIO = 1.25
FRAGMENTED_EXTRA_CLUSTERS = 0.5
ALMOST_PERFECT = 0.9
SIGNIFICANT_GAIN = 0.1
MUCH_BETTER = 0.25

STATEMENTS = {
    1: "NNLS and SPICE are sparse but not group-sparse.",
    2: "Maximum entropy and ℓ₂ projection leak more power off the support than generalized NNLS.",
    3: "Generalized NNLS recovers the support almost perfectly at large T/M.",
    4: "Generalized NNLS beats NNLS, SPICE, maximum entropy and ℓ₂ projection.",
    5: "p₀ beyond G/M gives no significant gain.",
    6: "The DNN is much better than all of them, generalized NNLS included.",
    7: "The DNN finds the number of clusters at T/M = 4 and 8.",
    8: "The DNN is faster than the iterative methods.",
}

# The estimator that stands for each of the paper's three baselines.
PUBLISHED = {"spice": "spice_published", "burg": "burg_published", "l2": "l2_published"}
TUNED = {name: name for name in PUBLISHED}

_ON_THE_DNNS_ERROR, _ON_TIME = (6, 7), 8
_BESIDE = ["verdict", "effect", "ci_low", "ci_high"]  # the columns that are also given for the tuned forms
_CLAIM_COLUMNS = [
    *("claim", "antennas", "verdict", "effect", "ci_low", "ci_high", "comparison", "needs", "threshold"),
    *("confidence", "trials", "failed", "note", "baselines", *(f"tuned_{name}" for name in _BESIDE)),
]


@dataclass(frozen=True)
class Comparison:
    """The claim needs the effect, measured at a given confidence, to be "above" or "below" a threshold."""

    name: str
    measure: Callable[[float], Effect]
    needs: str
    threshold: float
    subject: str  # the estimator that it is about


def comparisons(claim: int, paper: PaperTrials, forms: Mapping[str, str]) -> Iterator[Comparison]:
    """A claim's comparisons, with the baselines in these forms."""
    spice, burg, l2 = forms["spice"], forms["burg"], forms["l2"]
    match claim:
        case 1:
            for name in ("nnls", spice):
                cells, extra = partial(paper.support_ratio, name), partial(paper.extra_clusters, name)
                yield Comparison(
                    f"cells of {name} over true cells", cells, "below", SPARSE_SUPPORT_RATIO, name
                )
                text = f"clusters of {name} less true ones"
                yield Comparison(text, extra, "above", FRAGMENTED_EXTRA_CLUSTERS, name)
        case 2:
            for name in (burg, l2):
                leak = partial(paper.excess, "leakage", name, "gnnls")
                yield Comparison(f"leakage of {name} less that of gnnls", leak, "above", 0, name)
        case 3:
            text = "support IoU of gnnls at T/M = 8"
            yield Comparison(text, paper.support_overlap, "above", ALMOST_PERFECT, "gnnls")
        case 4:
            for name in ("nnls", spice, burg, l2):
                lead = partial(paper.excess, "l1", name, "gnnls")
                yield Comparison(f"l1 of {name} less that of gnnls", lead, "above", 0, name)
        case 5:
            for name in paper.wider_pulses() or ["gnnls with p0 beyond G/M"]:
                gain = partial(paper.excess, "l1", "gnnls", name, relative=True)
                yield Comparison(f"share of l1 that {name} saves", gain, "below", SIGNIFICANT_GAIN, name)
        case 6:
            for name in ("nnls", "gnnls", spice, burg, l2):
                gain = partial(paper.excess, "l1", name, "dnn", relative=True)
                yield Comparison(
                    f"share of the l1 of {name} that dnn saves", gain, "above", MUCH_BETTER, name
                )
        case 7:
            for ratio in (4.0, 8.0):
                text, right = f"share of right counts at T/M = {ratio:g}", partial(paper.counted_right, ratio)
                yield Comparison(text, right, "above", ALMOST_PERFECT, "dnn")
        case 8:
            for name in ("nnls", "gnnls", spice, l2):
                slower = partial(paper.slower_than_dnn, name)
                yield Comparison(f"time of {name} over that of dnn", slower, "above", 1, name)


def judge(comparison: Comparison, confidence: float) -> dict[str, Any]:
    """A comparison holds or fails only if its whole interval lies on one side of the threshold."""
    row = {"comparison": comparison.name, "needs": comparison.needs, "threshold": comparison.threshold}
    try:
        effect = comparison.measure(confidence)
    except NotTestedError as missing:
        return {**row, "verdict": NOT_TESTED, "trials": 0, "failed": 0, "note": f"needs {missing}"}
    above, below = effect.ci_low > comparison.threshold, effect.ci_high < comparison.threshold
    supported, refuted = (above, below) if comparison.needs == "above" else (below, above)
    verdict = HOLDS if supported else FAILS if refuted else INCONCLUSIVE
    return {**row, **asdict(effect), "verdict": verdict, "confidence": confidence, "note": ""}


def judge_jointly(claim: int, paper: PaperTrials, forms: Mapping[str, str]) -> pd.DataFrame:
    """One row a comparison. The intervals hold jointly at `CONFIDENCE` (Bonferroni)."""
    parts = list(comparisons(claim, paper, forms))
    confidence = 1 - (1 - CONFIDENCE) / len(parts)
    rows = [{"claim": claim, "antennas": paper.antennas, **judge(part, confidence)} for part in parts]
    return pd.DataFrame(rows, columns=_CLAIM_COLUMNS)


def judge_comparisons(results: Results) -> pd.DataFrame:
    """One row a comparison: on the published forms if the study has them, with the tuned forms beside."""
    papers = [PaperTrials(results, antennas) for antennas in results.antennas]
    judged = [_on_both_forms(claim, paper) for claim in STATEMENTS for paper in papers]
    return pd.concat(judged, ignore_index=True)


def judge_claims(judged: pd.DataFrame) -> pd.DataFrame:
    """One row a claim and array size: its least favourable comparison, whose verdict is the claim's.

    The tuned columns are those of the comparison that is least favourable on the tuned forms.
    """
    claims, tuned = least_favourable(judged), least_favourable(judged, "tuned_")
    beside = [f"tuned_{name}" for name in _BESIDE]
    claims[beside] = tuned[beside]
    claims = claims.reset_index()[_CLAIM_COLUMNS]
    return claims.assign(statement=claims["claim"].map(STATEMENTS))


def _on_both_forms(claim: int, paper: PaperTrials) -> pd.DataFrame:
    subjects = [part.subject for part in comparisons(claim, paper, TUNED)]
    baselines = [name for name in PUBLISHED if name in subjects]
    methods = set(paper.results.methods.values())
    # A claim that compares with no baseline is marked as the whole study is.
    relevant = baselines or list(PUBLISHED)
    lacking = [name for name in relevant if PUBLISHED[name] not in methods]
    published = lacking != relevant and methods.isdisjoint(lacking)

    tuned = judge_jointly(claim, paper, TUNED)
    judged = judge_jointly(claim, paper, PUBLISHED) if published and baselines else tuned
    caveats = training_caveats(paper.results.config) if claim in _ON_THE_DNNS_ERROR else []
    if published:
        caveats += settings_caveats(paper.results, [PUBLISHED[name] for name in baselines])
    elif baselines:
        missing = ", ".join(PUBLISHED[name] for name in lacking)
        caveats.insert(0, f"judged on tuned baselines, not on the paper's: the study lacks {missing}")
    if claim == _ON_TIME and len(paper.results.processors) > 1:
        caveats.append("the estimators were timed on several kinds of processor")
        for rows in (judged, tuned):
            rows["verdict"] = rows["verdict"].replace([HOLDS, FAILS], INCONCLUSIVE)
    return judged.assign(
        note=judged["note"].where(judged["verdict"] == NOT_TESTED, "; ".join(caveats)),
        baselines="published" if published else "tuned",
        **{f"tuned_{name}": tuned[name] for name in _BESIDE},
    )


def least_favourable(judged: pd.DataFrame, prefix: str = "") -> pd.DataFrame:
    """The deciding comparison of each claim and array size, by the columns that start with `prefix`."""
    rank = judged[f"{prefix}verdict"].map([FAILS, NOT_TESTED, INCONCLUSIVE, HOLDS].index)
    margin = (judged[f"{prefix}effect"] - judged["threshold"]) * np.where(judged["needs"] == "above", 1, -1)
    worst_first = judged.assign(rank=rank, margin=margin).sort_values(["claim", "antennas", "rank", "margin"])
    return worst_first.drop_duplicates(["claim", "antennas"]).set_index(["claim", "antennas"])
