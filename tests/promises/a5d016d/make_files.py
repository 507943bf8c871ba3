"""Make files.zip. It needs the code of commit a5d016d:

PYTHONPATH=CHECKOUT python tests/promises/a5d016d/make_files.py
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
OF_INIT = ("Snakefile", "config.yaml", "tapered.py", "profiles/*/*", "workflow/**/*.yaml")
KEPT = (*OF_INIT, "*.npy", "estimate.nc", "program.json", "results/*.nc", "results/*.csv")


def write_inputs(folder):
    """One user of a dual-polarised panel, and one behind four chains."""
    sizes = {"antennas": 16, "n_snapshots": 32, "snr_db": 10, "trials": 1, "seed": 5}
    panel = asfest.simulate("rect", array={"rows": 2, "polarisations": 2}, **sizes)
    hybrid = asfest.simulate("rect", array={"rf_chains": 4}, **sizes)
    arrays = {"panel": panel.snapshots, "outputs": hybrid.snapshots, "combiners": hybrid.combiners}
    for name, values in arrays.items():
        np.save(folder / f"{name}.npy", values[0].astype(np.complex64))


def make(folder):
    def python(arguments):
        return subprocess.check_output([sys.executable, *arguments.split()], cwd=folder)

    python("-m asfest init .")
    write_inputs(folder)
    for name in ("program.py", "plugins.py", "study.yaml"):
        shutil.copy(HERE / name, folder)
    python(
        "-m asfest estimate panel.npy --ports rows=2,columns=4,polarisations=2 --along both --grid 16 "
        "--covariance -o estimate.nc"
    )
    (folder / "program.json").write_bytes(python("program.py"))
    python("-m snakemake data --cores 1 --configfile study.yaml")
    with zipfile.ZipFile(HERE / "files.zip", "w", zipfile.ZIP_LZMA) as archive:
        names = [path.relative_to(folder).as_posix() for kept in KEPT for path in sorted(folder.glob(kept))]
        for name in names:
            archive.write(folder / name, name)
        archive.writestr("outputs.txt", "\n".join(name for name in names if name.startswith("results/")))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="study") as folder:
        make(Path(folder))
