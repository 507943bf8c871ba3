"""What a reader must know before citing a verdict as a fact about the paper."""

from collections.abc import Iterable, Mapping
from typing import Any

from asfest.axes import PAPER_FAMILY, PAPER_RATIOS, PAPER_SNR_DB
from asfest.report.results.reader import Results

# Steps × batch × symmetry, since a tied network learns from a sample as from all of its turns.
# docs/findings.md shows how the error and the verdicts move with the length of training.
WELL_TRAINED_SAMPLES = 50_000_000


def training_caveats(config: Mapping[str, Any]) -> list[str]:
    """How the study's DNN falls short of one that was trained at length for the paper's setting."""
    training = config.get("training")
    if not training or "weights" in config.get("options", {}).get("dnn", {}):
        return ["the DNN was not trained by this study, so its training may have been brief"]
    caveats = []
    if training["steps"] * training["batch"] * training.get("symmetry", 1) < WELL_TRAINED_SAMPLES:
        length = f"{training['steps']:,} steps of {training['batch']:,} samples"
        caveats.append(f"the DNN was trained briefly ({length}), and longer training favours the claim")
    snr_db, ratios, families = (training.get(key) or config[key] for key in ("snr_db", "ratios", "families"))
    if (
        set(snr_db) != {PAPER_SNR_DB}
        or not min(PAPER_RATIOS) <= min(ratios) <= max(ratios) <= max(PAPER_RATIOS)
        or set(families) - {"cdl"} != {PAPER_FAMILY}  # cdl is never trained on
    ):
        caveats.append("the DNN was trained for other conditions than the paper's alone")
    return caveats


def settings_caveats(results: Results, published: Iterable[str]) -> list[str]:
    """Which of these published forms the config has moved from their defaults."""
    tuned = results.config.get("tune", {})
    caveats = []
    for name in published:
        labels = [label for label in results.labels.values() if label.name == name]
        changed = {*tuned.get(name, ()), *(option for label in labels for option in label.options)}
        if changed := changed - {"grid"}:
            caveats.append(f"the config sets or tunes {', '.join(sorted(changed))} of {name}")
    return caveats
