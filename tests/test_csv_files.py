"""A user's text in a CSV file."""

import csv

import numpy as np

from asfest.csv_files import read_csv, write_csv

NAMES = ["=cmd|' /C calc'!A0.npz", "+1", "-1", "@sum", "'quoted", "NA", "a,b"]


def test_no_text_starts_a_formula_and_every_name_comes_back(tmp_path):
    values = -np.random.default_rng(0).random(len(NAMES))
    write_csv({"family": NAMES, "=1+1": values}, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert not any(text[0] in "=+-@" for text in [*header, *(row[0] for row in rows)])
    assert [float(row[1]) for row in rows] == list(values)
    assert list(read_csv(tmp_path / "table.csv")["family"]) == NAMES
