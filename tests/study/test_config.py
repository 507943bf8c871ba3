import re

import pytest

from asfest.study.config.parsing import read_yaml
from asfest.study.config.plugin_set import load_plugins, resolve
from asfest.study.config.schema import Study, Training
from asfest.study.config.values import ConfigError


@pytest.fixture
def typed(lab):
    def read(text, encoding="utf-8"):
        path = lab.folder / "typed.yaml"
        path.write_bytes(text.encode(encoding))
        layers = [read_yaml(lab.root / "config.yaml"), {"estimators": ["bartlett"]}, read_yaml(path)]
        return resolve(layers, [lab.folder])

    return read


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        ("\ufefftrials: 7\r\nseed: 3\r\n", "trials", 7),
        ("trials: 1e4", "trials", 10_000),
        ("trials: 1.5E3", "trials", 1500),
        ("trials: 010", "trials", 10),
        ("seed: '12345678901234567890'", "seed", 12345678901234567890),
        ("antennas: 64", "antennas", [64]),
        ("snr_db: −10, 0, 10", "snr_db", [-10, 0, 10]),
        ("ratios: [1/2, 2]", "ratios", [0.5, 2]),
        ("SNR_dB: 5", "snr_db", [5]),
        ("estimators: Bartlett", "estimators", ["bartlett"]),
        ("families: [RECT, Cdl]", "families", ["rect", "cdl"]),
        ("output: ./my results/", "output", "my results"),
        ("output: 2026-01-31", "output", "2026-01-31"),
        ("training: {Steps: 1e3, optimizer: SGD}", "training", Training(steps=1000, optimizer="sgd")),
        ("options:\n", "options", {}),
        ("metrics:\n", "metrics", []),
        ("metrics: LMMSE_loss_dB, smoothed_l1", "metrics", ["lmmse_loss_db", "smoothed_l1"]),
    ],
)
def test_values_are_read_as_people_type_them(typed, text, key, value):
    assert getattr(typed(text), key) == value


def test_utf16_is_read_and_a_code_page_is_named(typed):
    assert typed("trials: 7  # é", "utf-16").trials == 7
    with pytest.raises(ConfigError, match="save it as UTF-8"):
        typed("trials: 7  # é", "cp1252")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("trails: 5", "unknown key 'trails' (did you mean trials?); allowed: output, seed"),
        ("training: {step: 5}", "training: unknown key 'step' (did you mean steps?)"),
        ("trials: 5\nTrials: 6", "Trials: is given twice (line 2)"),
        ("trials: 0", "trials: must be greater than or equal to 1, not 0"),
        ("trials: 2.5", "trials: must be a valid integer"),
        ("output: 1.10", "output: reads as the number 1.1"),
        ("trials: yes", "trials: must be a number"),
        ("trials: 1,000", "trials: must be a number"),
        ("snr_db: [0, 10, 10.0]", "snr_db: 10.0 is listed twice"),
        ("snr_db: []", "snr_db: needs at least one value"),
        ("snr_db: .nan", "snr_db: must be"),
        ("ratios: 0,5", "ratios: '0,5' is ambiguous"),
        ("ratios: [0.01, 1]", "ratios: T/M = 0.01 gives no snapshot with 32 antennas"),
        ("antennas: 4096", "antennas: must be less than or equal to 1024"),
        ("grid: 1e6", "grid: must be less than or equal to 16384"),
        ("trials: 1e7\nfamilies: [rect, cdl]", "trials: 10,000,000 at each of 100 points is past the limit"),
        ("families: box", "families: unknown family 'box'; allowed: rect, gaussian"),
        ("families: gone.npz", "families: there is no file gone.npz"),
        ("families: own.py:rect", "has the name of a built-in family"),
        ("options: {rect: {width: 1}}", "options.rect: unknown option 'width'"),
        (
            "channel: {phase_error: 5}",
            "channel: unknown option 'phase_error' (did you mean phase_error_deg?)",
        ),
        (
            "channel: {phase_error_deg: [0, -5]}",
            "'phase_error_deg': input should be greater than or equal to 0",
        ),
        ("channel: {dead_antennas: 31}", "channel: on rect, dead_antennas is 31"),
        ("channel: {bandwidth_mhz: 20}", "channel: on rect, bandwidth_mhz needs the paths' delays"),
        ("channel: {bandwidth_mhz: 20, snapshot_correlation: [0, 0.5]}", "exclude each other"),
        ("split: {test: 1}", "split: training, validation and test must add up to 1"),
        ("metrics: lmmse", "metrics: unknown metric 'lmmse'"),
        (
            "metrics: angle_error_deg\noptions: {missed_sources: {beamwidths: 2}}",
            "options.missed_sources: it takes the options of angle_error_deg",
        ),
        (
            "metrics: spectral_efficiency\noptions: {spectral_efficiency: {users: 5}}",
            "options.spectral_efficiency: users must be a multiple of pilot_reuse",
        ),
        ("metrics: sgcs\noptions: {sgcs: {layers: 40}}", "options.sgcs: layers must be"),
        ("tune_for: support_iou", "tune_for: support_iou is no error"),
        ("tune_for: scan", "tune_for: unknown metric 'scan'"),
        ("options: {bartlett: {grid: 1}}", "options.bartlett: bartlett option 'grid'"),
        ("estimators: gnnls\noptions: {gnnls: {grid: [16, 64]}}", "p0: 32 is wider than the grid"),
        ("estimators: [burg, BURG]", "estimators: 'burg' is listed twice"),
        ("estimators: spise", "estimators: unknown estimator 'spise' (did you mean spice?)"),
        ("estimators: gnnls\ngrid: 16", "p0: 32 is wider than the grid"),
        ("estimators: gone.py:scan", "estimators: there is no file gone.py"),
        ("estimators: no_such_package:scan", "there is no module no_such_package"),
        ("estimators: own.py:other", "has no function 'other'"),
        ("estimators: own.py:nnls", "has the name of a built-in estimator"),
        ("options: {bartlet: {margin: 1}}", "options: unknown estimator 'bartlet'"),
        (
            "options: {bartlett: {margn: 1}}",
            "options.bartlett: unknown option 'margn' (did you mean margin?)",
        ),
        ("options: {bartlett: {margin: [1, -1]}}", "options.bartlett: bartlett option 'margin'"),
        ("options: {bartlett: {margin: [1, 1.0]}}", "options.bartlett: 1.0 is listed twice"),
        ("options: {gnnls: {p0: 3}}", "p0: is a key of its own"),
        ("options: {bartlett: {margin: 1}}\ntune: {bartlett: {margin: [1, 2]}}", "either set or tuned"),
        ("estimators: dnn\noptions: {dnn: {weights: gone.safetensors}}", "gone.safetensors"),
        ("output: a{b}", "output: must not hold braces"),
        ("- 1", "must hold lines of the form"),
    ],
)
def test_a_bad_config_names_its_key_and_what_is_allowed(typed, text, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        typed(text)


def test_a_list_is_swept_and_one_value_is_fixed(lab):
    options = {"Scan": {"Floor": [0, "1e-2"], "sharpness": 2}}
    _, scan = load_plugins(lab.study(options=options)).estimators
    assert scan.variants == {
        "scan[floor=0]": {"floor": 0, "sharpness": 2},
        "scan[floor=0.01]": {"floor": 0.01, "sharpness": 2},
    }
    assert not scan.tunes


def test_a_companion_has_its_metrics_options_wherever_it_is_listed(lab):
    names = ["spectral_efficiency_mr", "spectral_efficiency"]
    study = lab.study(metrics=names, options={"spectral_efficiency": {"users": 4}})
    assert [metric.options for metric in load_plugins(study).metrics] == [{"users": 4}] * 2


def test_every_key_is_in_the_manual(lab):
    manual = (lab.root / "docs/config.md").read_text()
    assert [key for key in (*Study.model_fields, *Training.model_fields) if f"`{key}`" not in manual] == []


def test_options_are_read_as_people_type_them(typed, lab):
    (lab.folder / "plain.py").write_text("def plain(observations, alpha=1e-3, name='a'): ...")
    study = typed(
        "estimators: [em, nnls, plain.py:plain]\n"
        "options: {em: {max_iterations: 1e4}, nnls: {solver: SciPy}, plain: {alpha: 1e-2, name: 1e2}}\n"
        "tune: {em: {tolerance: [1/2, 1e-3]}}"
    )
    em, nnls, plain = load_plugins(study).estimators
    assert em.variants == {"em": {"max_iterations": 10_000}} and em.tune == {"tolerance": [0.5, 0.001]}
    assert nnls.variants == {"nnls": {"solver": "scipy"}}
    assert plain.variants == {"plain": {"alpha": 0.01, "name": "1e2"}}


def test_a_typo_in_tunable_is_refused(typed, lab):
    source = "from asfest import tunable\n@tunable(lamda=[1])\ndef typo(observations, lambda_=1): ..."
    (lab.folder / "typo.py").write_text(source)
    with pytest.raises(ConfigError, match="@tunable of typo: unknown option 'lamda'"):
        typed("estimators: typo.py:typo")


def test_two_helper_modules_of_one_name_are_refused(typed, lab):
    for name in ("first", "second"):
        (lab.folder / name).mkdir()
        (lab.folder / name / "twin_helper.py").write_text(f"NAME = {name!r}")
        (lab.folder / name / "own.py").write_text(f"import twin_helper\ndef {name}(observations): ...")
    with pytest.raises(ConfigError, match="imported by one name"):
        typed("estimators: [first/own.py:first, second/own.py:second]")
