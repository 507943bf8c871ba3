"""Make files.zip. It needs the code of commit 0d78548:

PYTHONPATH=CHECKOUT python tests/promises/0d78548/make_files.py
"""

import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

import asfest

HERE = Path(__file__).resolve().parent
KEPT = (
    "paths.npz",
    "users.npy",
    "estimate.nc",
    "program.json",
    "results/*.nc",
    "results/*.csv",
    "results/weights/*",
)


def write_inputs(folder):
    """A path file, and users on an array with gain errors. The first is a point source at 30°."""
    rng, size = np.random.default_rng(1), (16, 3)
    xi, power = rng.uniform(-0.8, 0.8, size), rng.dirichlet([1, 1, 1], size[0])
    np.savez(folder / "paths.npz", xi=xi, power=power, delay=rng.uniform(0, 1e-6, size))
    xi[0] = 0.5
    steering = np.exp(1j * np.pi * np.arange(8)[:, None] * xi[:6, None]) * np.sqrt(power[:6, None])
    signal, noise = (rng.normal(size=(6, rows, 128)).view(complex) for rows in (3, 8))
    gains = np.exp(0.1 * rng.normal(size=(8, 2)).view(complex))
    np.save(folder / "users.npy", (gains * (steering @ signal) + 0.1 * noise).astype(np.complex64))


def make(folder):
    def python(*arguments):
        return subprocess.check_output([sys.executable, *arguments], cwd=folder)

    write_inputs(folder)
    for name in ("program.py", "plugins.py", "study.yaml"):
        shutil.copy(HERE / name, folder)
    python(
        "-m",
        "asfest",
        *[
            "estimate",
            "users.npy",
            "--batch-axis",
            "0",
            "--method",
            "auto",
            "--grid",
            "32",
            "-o",
            "estimate.nc",
        ],
    )
    (folder / "program.json").write_bytes(python("program.py"))
    snakefile = Path(asfest.__file__).parents[1] / "Snakefile"
    python("-m", "snakemake", "data", "-s", snakefile, "--cores", "1", "--configfile", "study.yaml")
    with zipfile.ZipFile(HERE / "files.zip", "w", zipfile.ZIP_LZMA) as archive:
        names = [path.relative_to(folder).as_posix() for kept in KEPT for path in sorted(folder.glob(kept))]
        for name in names:
            archive.write(folder / name, name)
        archive.writestr("outputs.txt", "\n".join(name for name in names if name.startswith("results/")))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="study") as folder:
        make(Path(folder))
