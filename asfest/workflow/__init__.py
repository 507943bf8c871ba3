"""The study's workflow: its files, and what it adds to a run of Snakemake.

`bundle` holds links to the top of the repository. A wheel gets the files behind them, so each exists once.
"""

from pathlib import Path

BUNDLE = Path(__file__).resolve().with_name("bundle")
SNAKEFILE = (BUNDLE / "Snakefile").resolve()
