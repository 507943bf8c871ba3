"""Make files.zip. It needs the code of commit e1371ef:

PYTHONPATH=CHECKOUT python tests/promises/e1371ef/make_files.py
"""

import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import asfest
from asfest.learning import convolutional, dense
from asfest.learning.recipes import CnnRecipe, DnnRecipe
from asfest.learning.training import train

HERE = Path(__file__).resolve().parent
KEPT = ("*.safetensors", "recording.mat", "estimate.nc", "program.json", "results/*.nc", "results/*.csv")


def make(folder):
    def python(*arguments):
        return subprocess.check_output([sys.executable, *arguments], cwd=folder)

    # A weights file gives the widths of its own layers, so narrow networks keep the files small.
    dense.HIDDEN, convolutional.CHANNELS = (8, 8, 8, 8), 4
    dnn = DnnRecipe(seed=1, antennas=8, grid=32, snr_db=(20, 20), ratios=(2, 2), steps=50, samples=64)
    for name, recipe in {"dnn": dnn, "cnn": CnnRecipe(steps=2)}.items():
        train(recipe, folder / f"{name}.safetensors", folder / "curve.csv", checkpoint=folder / "checkpoint")
    for name in ("program.py", "study.yaml"):
        shutil.copy(HERE / name, folder)
    python("-m", "asfest", "simulate", "--antennas", "8", "--n-snapshots", "64")
    python("-m", "asfest", "estimate", "recording.mat", "--downlink", "1.1", "-o", "estimate.nc")
    (folder / "program.json").write_bytes(python("program.py"))
    snakefile = Path(asfest.__file__).parents[1] / "Snakefile"
    python("-m", "snakemake", "-s", snakefile, "--cores", "1", "--configfile", "study.yaml")
    with zipfile.ZipFile(HERE / "files.zip", "w", zipfile.ZIP_LZMA) as archive:
        for pattern in (*KEPT, "results/figures/*.csv", "results/figures/styles.json"):
            for path in sorted(folder.glob(pattern)):
                archive.write(path, path.relative_to(folder))
        names = [path.relative_to(folder).as_posix() for path in (folder / "results").rglob("*.*")]
        archive.writestr(
            "outputs.txt", "\n".join(sorted(n for n in names if "/work/" not in n and "/logs/" not in n))
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="study") as folder:
        make(Path(folder))
