"""The verdicts as a table."""

import itertools
import string

import pandas as pd

from asfest.report.claims.verdicts import NOT_TESTED
from asfest.report.summaries.table import Table, TableColumn


def claims_table(claims: pd.DataFrame) -> Table:
    caveats = claims.loc[(claims["verdict"] != NOT_TESTED) & (claims["note"] != ""), "note"].unique()
    marks = dict(zip(caveats, itertools.chain(string.ascii_lowercase, itertools.count(1)), strict=False))
    twice = ((claims["baselines"] == "published") & (claims["tuned_verdict"] != NOT_TESTED)).any()
    statements = claims.drop_duplicates("claim")
    columns = [TableColumn("Claim", list(map("{}. {}".format, statements["claim"], statements["statement"])))]
    for size, frame in claims.groupby("antennas"):
        rows, title = list(frame.itertuples()), f"M = {size}"
        verdicts = [
            "not tested"
            if row.verdict == NOT_TESTED
            else row.verdict + f" ({marks.get(row.note)})" * bool(row.note)
            for row in rows
        ]
        if twice:
            tuned = list(frame["tuned_verdict"].replace(NOT_TESTED, "not tested"))
            columns += [TableColumn("Verdict", verdicts, title), TableColumn("If tuned", tuned, title)]
        else:
            columns.append(TableColumn(title, verdicts))
    caption = "Verdicts on the paper's claims, from paired trials of its ensemble at 20 dB."
    if twice:
        caption += " The baselines are in their published forms, and beside that in our tuned ones."
    return Table(caption, columns, tuple(f"({mark}) {note}" for note, mark in marks.items()))
