"""Config files that cannot be read are refused with their cause, also where Snakemake reads them first."""

import pytest

from asfest.study.config.parsing import read_yaml
from asfest.study.config.values import ConfigError


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf\r\n# trials: 5\r\n", "is empty"),
        ("seed: 1\ntrials:\u00a07".encode(), "line 2: replace the non-breaking space"),
        ("training:\n\u00a0\u00a0seed: 7".encode(), "line 2: replace the non-breaking space"),
        ("snr_db:\n  -\u202f7".encode(), "line 2: replace the narrow non-breaking space"),
        ("trials: 7".encode("utf-16-le"), "UTF-16"),
    ],
)
def test_the_cause_is_named(tmp_path, content, cause):
    (tmp_path / "config.yaml").write_bytes(content)
    with pytest.raises(ConfigError, match=cause):
        read_yaml(tmp_path / "config.yaml")


def test_odd_spaces_in_comments_and_text_are_kept(tmp_path):
    (tmp_path / "config.yaml").write_text("# M:\u00a064\noutput: 'a:\u00a0b'", "utf-8")
    assert read_yaml(tmp_path / "config.yaml") == {"output": "a:\u00a0b"}


def test_a_configfile_that_snakemake_cannot_read_gets_its_cause(lab):
    (lab.folder / "saved.yaml").write_text("trials: 7", "utf-16")
    assert lab.start("snakemake", "-s", lab.root / "Snakefile", "--configfile", "saved.yaml").wait(60) == 1
    assert "saved.yaml is saved as UTF-16" in lab.console and "Traceback" not in lab.console
