"""The kernel cache, seen from fresh processes."""

import os
import subprocess
import sys

import pytest

FILES = {
    "sizes.py": "SCALE = 2\n",
    "inner.py": "from asfest.kernels.jit import kernel\n@kernel\ndef inner(x):\n    return x + 1\n",
    "outer.py": (
        "from asfest.kernels.jit import kernel\nfrom inner import inner\nfrom sizes import SCALE\n"
        "@kernel\ndef outer(x):\n    return SCALE * inner(x)\n"
    ),
}


@pytest.fixture
def project(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def start(project, argument="1", before="", **variables):
    script = "import gc; gc.disable()\n"  # a quarter of the start
    script += f"from outer import outer\n{before}\nprint(outer({argument}), len(outer.stats.cache_hits))"
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", "-c", script]
    return subprocess.Popen(command, cwd=project, env=environment, stdout=subprocess.PIPE, text=True)


def finish(process):
    """The kernel's result, and whether it came from the cache."""
    value, hits = process.communicate(timeout=300)[0].split()
    return value, hits == "1"


def run(project, *arguments, **keywords):
    return finish(start(project, *arguments, **keywords))


def test_an_entry_is_reused_until_anything_in_it_changes(project):
    assert run(project) == ("4", False)
    assert run(project) == ("4", True)
    (project / "inner.py").write_text(FILES["inner.py"].replace("+ 1", "+ 2"))
    assert run(project) == ("6", False)
    (project / "sizes.py").write_text("SCALE = 3\n")
    assert run(project) == ("9", False)


def test_an_edit_after_the_import_is_not_cached_under_the_new_source(project):
    edit = f"open('inner.py', 'w').write({FILES['inner.py'].replace('+ 1', '+ 2')!r})"
    assert run(project, before=edit) == ("4", False)
    assert run(project) == ("6", False)


def test_jobs_that_start_at_once_with_different_types_keep_their_own_code(project):
    expected = {"1": "4", "0.25": "2.5", "1j": "(2+2j)"}
    jobs = [(start(project, argument), value) for argument, value in [*expected.items(), ("1", "4")]]
    assert [finish(job)[0] for job, _ in jobs] == [value for _, value in jobs]
    check = f"assert [str(outer(x)) for x in (0.25, 1j)] == {[*expected.values()][1:]}"
    assert run(project, before=f"{check}; assert len(outer.stats.cache_hits) == 2")[0] == "4"
    assert not list(project.rglob(".partial-*"))


def test_a_cut_entry_is_compiled_again(project):
    run(project)
    for entry in project.rglob("*.nbc"):
        entry.write_bytes(entry.read_bytes()[:500])
    assert run(project) == ("4", False)


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME names the user's cache only on Linux")
def test_a_read_only_install_uses_the_users_cache_or_none(project):
    (project / "__pycache__").touch()  # a file in the folder's place stops even root
    assert run(project, XDG_CACHE_HOME=str(project / "__pycache__")) == ("4", False)
    assert run(project, XDG_CACHE_HOME=str(project / "home")) == ("4", False)
    assert run(project, XDG_CACHE_HOME=str(project / "home")) == ("4", True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_only_loses_the_entry(project):
    assert (
        run(project, before="import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))")[0] == "4"
    )
    assert not list(project.rglob("*.nbc"))


def test_compiled_and_cached_code_give_the_same_bits(project):
    script = (
        "import numpy, sys; from asfest.contract import Observations;"
        "from asfest.estimators.burg import burg;"
        "y = numpy.random.default_rng(0).normal(size=(4, 64, 256)).view(complex);"
        "fit = burg(Observations(y @ y.conj().swapaxes(1, 2), 128, numpy.zeros(4)));"
        "sys.stdout.buffer.write(fit.power.tobytes())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(project / "cache")}
    cold, warm = (subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2))
    assert cold == warm and list(project.rglob("*fit_filters*.nbc"))
