import io
import sys

import numpy as np
import pandas as pd
import pytest


def table(y, cell="{0:.17g}{1:+.17g}i", separator=",", end="\n"):
    return "".join(separator.join(cell.format(z.real, z.imag) for z in row) + end for row in y)


def signed(y, cell, separator=","):
    rows = ((cell.format(z.real, "+-"[int(z.imag < 0)], abs(z.imag)) for z in row) for row in y)
    return "".join(separator.join(row) + "\n" for row in rows)


def savetxt(values, **options):
    text = io.StringIO()
    np.savetxt(text, values, **options)
    return text.getvalue()


def pairs(y):
    return np.ascontiguousarray(y).view(float)


def long_form(y):
    lines = [f"{t},{m + 1},{z.real},{z.imag}\n" for (m, t), z in np.ndenumerate(y)]
    return "snapshot,antenna,real,imag\n" + "".join(lines[::-1])


def printed(y, show):
    with np.printoptions(threshold=sys.maxsize, precision=17):
        return show(y)


def names(pattern, count):
    return ",".join(pattern.format(index) for index in range(count))


SPELLINGS = {
    "writematrix": table,
    "tabs": lambda y: table(y, separator="\t"),
    "bars": lambda y: table(y, separator=" | "),
    "separator at the end": lambda y: table(y, end=",\n"),
    "no last line end": lambda y: table(y).rstrip(),
    "carriage returns": lambda y: table(y, end="\r"),
    "doubled line ends": lambda y: table(y, end="\r\r\n"),
    "decimal commas": lambda y: "sep=;\n" + table(y, separator=";", end="\r\n").replace(".", ","),
    "decimal commas and spaces": lambda y: table(y, separator=" ").replace(".", ","),
    "quoted decimal commas": lambda y: table(y, '"{0}{1:+}i"', ";").replace(".", ",").replace(";", ","),
    "typeset minus": lambda y: table(y).replace("-", "\u2212"),
    "savetxt": savetxt,
    "savetxt with a header": lambda y: savetxt(y, delimiter=",", header="run 3\n12 30", footer="end"),
    "old savetxt": lambda y: table(y, " ({0}+{1}j)", " "),
    "MATLAB display": lambda y: "Y =\n\n" + signed(y, "{} {} {}i", "   "),
    "mat2str": lambda y: "Y = [" + table(y, separator=" ", end=";")[:-1] + "];",
    "Julia": lambda y: signed(y, "{} {} {}im", "\t"),
    "Mathematica": lambda y: signed(y, "{} {} {}*I"),
    "unit first": lambda y: signed(y, "{} {} j{}", " "),
    "C++": lambda y: table(y, "({0},{1})", " "),
    "Fortran": lambda y: table(y, "( {0:.17E}, {1:.17E})", " ").replace("E", "D"),
    "square brackets": lambda y: table(y, "[{0}, {1}]"),
    "printed list": lambda y: str(y.tolist()),
    "a list a line": lambda y: "\n".join(map(str, y.tolist())),
    "printed array": lambda y: printed(y, str),
    "repr": lambda y: printed(y, repr),
    "pandas": lambda y: pd.DataFrame(y).to_csv(),
    "pandas without index": lambda y: pd.DataFrame(y).to_csv(index=False),
    "title and footer": lambda y: "Roof, 3 May\nantennas,12\n\n" + table(y) + "End of export\n",
    "title in brackets": lambda y: "[2024-05-03 12:00] roof\n" + table(y),
    "row labels": lambda y: pd.DataFrame(y, index=[f"ant {m}" for m in range(len(y))]).to_csv(),
    "time column": lambda y: pd.DataFrame(y.T, index=np.arange(30) / 8).to_csv(header=False),
    "named pairs": lambda y: savetxt(pairs(y.T), delimiter=",", header=names("re_{0},im_{0}", 12)),
    "I and Q": lambda y: savetxt(pairs(y.T), delimiter=",", header=names("I{0},Q{0}", 12), comments=""),
    "repeated names": lambda y: savetxt(pairs(y), header="Real Imag " * 30),
    "names with spaces": lambda y: savetxt(
        pairs(y), delimiter=",", header=names("Re (t {0}),Im (t {0})", 30)
    ),
    "named halves": lambda y: savetxt(
        np.hstack([y.imag, y.real]),
        delimiter=",",
        header=names("Q{}", 30) + "," + names("I{}", 30),
        comments="",
    ),
    "units under the names": lambda y: savetxt(
        pairs(y.T), delimiter=",", header=names("re{0},im{0}", 12) + "\n" + names("V", 24), comments=""
    ),
    "names sorted as text": lambda y: pd.DataFrame(y.T).add_prefix("ant").sort_index(axis=1).to_csv(),
    "sign after the unit": lambda y: table(y, "{0}+j{1}"),
    "MATLAB expression": lambda y: table(y, "{0} + 1i*{1}"),
    "NumPy scalars": lambda y: str([list(row) for row in y]),
    "pairs between spaces": lambda y: table(y, "{0},{1}", " "),
    "pairs between semicolons": lambda y: table(y, "{0},{1}", ";"),
    "bracketed pairs with a space": lambda y: table(y, "({0} {1})", " "),
    "alternating columns": lambda y: table(y, "{0},{1}i"),
    "shape line": lambda y: "12 30\n" + table(y, separator=" "),
    "named dates": lambda y: pd.DataFrame(y.T, pd.date_range("2025", periods=30, name="when")).to_csv(),
    "named index": lambda y: pd.DataFrame(y.T).to_csv(index_label="t"),
    "subcarriers as titles": lambda y: pd.DataFrame(y, columns=range(-15, 15)).to_csv(),
    "negative titles": lambda y: pd.DataFrame(y.T, columns=range(-12, 0)).to_csv(index=False),
    "frequencies as titles": lambda y: pd.DataFrame(y, columns=3.5 + np.arange(30) / 100).to_csv(index=False),
    "two rows of titles": lambda y: pd.DataFrame(
        y, columns=pd.MultiIndex.from_product([range(5), range(6)])
    ).to_csv(),
    "other readings beside": lambda y: (
        pd.DataFrame(y.T).add_prefix("a").assign(gain=1.0, rssi=y[0].real).to_csv()
    ),
    "remarks": lambda y: table(y, end=",checked\n"),
    "long form": long_form,
    "Octave": lambda y: (
        "# Created by Octave\n# name: fc\n# type: scalar\n2\n\n\n"
        "# name: Y\n# type: complex matrix\n# rows: 12\n# columns: 30\n" + table(y, " ({0},{1})", "")
    ),
    "Octave with more axes": lambda y: (
        "# name: Y\n# type: complex matrix\n# ndims: 3\n 12 5 6\n" + table(y.T.reshape(-1, 1), " ({0},{1})")
    ),
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "y.csv").write_bytes(text.encode(encoding))
        return tmp_path / "y.csv"

    return save


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_covariance(saved, y, assert_reads_as, spelling):
    assert_reads_as(saved(SPELLINGS[spelling](y)), y)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_gives_the_same_covariance(saved, y, assert_reads_as, encoding):
    assert_reads_as(saved("Süd, 20 °C\n" + table(y), encoding), y)
    assert_reads_as(saved(table(y), encoding), y)


def test_one_snapshot_may_be_a_row_or_a_column(saved, y, assert_reads_as):
    one = y[:, :1]
    for text in (
        table(one),
        table(one.T),
        table(one).replace(".", ","),
        "re,im\n" + table(one, "{0},{1}"),
        printed(one[:, 0], str),
        pd.DataFrame(one).to_csv(),
        pd.DataFrame(one).to_csv(index=False),
        pd.DataFrame(one.T).to_csv(),
    ):
        assert_reads_as(saved(text), one)


def test_a_real_first_antenna_is_not_taken_for_an_index(saved, y, assert_reads_as):
    y = y / y[0]
    y[0] = 1
    assert_reads_as(saved(table(y.T).replace("+0i", "")), y)


def test_unnamed_real_columns_stop_until_the_flag_says_what_they_are(saved, y, read, assert_reads_as):
    with pytest.raises(ValueError, match=r"--real-imag pairs.*--real-imag halves.*--real-imag none"):
        read(saved(savetxt(pairs(y))))
    assert_reads_as(saved(savetxt(pairs(y))), y, real_imag="pairs")
    assert_reads_as(saved(savetxt(np.hstack([y.real, y.imag]))), y, real_imag="halves")
    assert_reads_as(saved(savetxt(y.real)), y.real, real_imag="none")


@pytest.mark.parametrize("missing", ["", "NaN", "NaN+NaNi", "(nan+nanj)", "#N/A", "Inf-Infi"])
@pytest.mark.parametrize("row", [0, 5, 11])
def test_a_missing_value_drops_its_snapshot(saved, y, assert_reads_as, missing, row):
    lines = table(y).splitlines(keepends=True)
    lines[row] = missing + lines[row][lines[row].index(",") :]
    assert_reads_as(saved("".join(lines)), y[:, 1:])


@pytest.mark.parametrize("row", [0, 5, 11])
def test_a_damaged_number_is_named_and_never_skipped(saved, y, read, row):
    lines = table(y).splitlines(keepends=True)
    lines[row] = lines[row].replace(",", ",x", 1)
    with pytest.raises(ValueError, match=f"line {row + 1}, column 2"):
        read(saved("".join(lines)))


@pytest.mark.parametrize("spelling", ["writematrix", "savetxt", "C++", "printed list", "pandas"])
def test_a_cut_inside_the_last_line_is_noticed(saved, y, read, spelling):
    text = SPELLINGS[spelling](y[:, :4]).rstrip(")\n")
    for cut in range(2, 60):
        with pytest.raises(ValueError, match=r"cut short|not a number"):
            read(saved(text[:-cut]), antenna_axis=0)


@pytest.mark.parametrize("show", [str, repr])
@pytest.mark.parametrize("size", [(64, 256), (400, 3)])
def test_a_shortened_print_is_refused(saved, draw, read, show, size):
    with pytest.raises(ValueError, match="shortened print"):
        read(saved(show(draw(*size))))


def test_a_real_number_in_brackets_is_not_read_as_positive(saved, read):
    with pytest.raises(ValueError, match="line 3, column 2"):
        read(saved("re,im\n1.5,2.5\n0.5,(3.5)\n1.5,0.5\n"))


def test_commas_that_may_separate_thousands_are_refused(saved, read):
    with pytest.raises(ValueError, match="'1,234' on line 2 is ambiguous"):
        read(saved("re;im\n1,234;5\n7;-2,500\n"))


@pytest.mark.parametrize(
    ("titles", "in_db", "in_degrees"),
    [
        (names("mag{0},phase{0}_deg", 12), False, True),
        (names("ant{0}_abs,ant{0}_angle_rad", 12), False, False),
        (names("S{0} Magnitude (dB),S{0} Phase (°)", 12), True, True),
        (names("ampdB{0},phaseRad{0}", 12), True, False),
        (names("dB,deg", 12), True, True),
        (names("mag,phase", 12) + "\n" + names("[V],[rad]", 12), False, False),
        (names("mag{0},ang{0}", 12) + "\n" + names("dB,degrees", 12), True, True),
    ],
    ids=lambda value: str(value)[:12],
)
def test_magnitudes_and_angles_are_read_in_their_named_units(
    saved, y, assert_reads_as, titles, in_db, in_degrees
):
    polar = (20 * np.log10(abs(y)) if in_db else abs(y)) + 1j * np.angle(y, deg=in_degrees)
    assert_reads_as(saved(titles + "\n" + table(polar.T, "{0},{1}")), y, antennas=12)


def test_magnitudes_and_angles_without_units_raise_a_question(saved, y, read):
    body = "\n" + table(y.T, "{0},{1}")
    with pytest.raises(ValueError, match="call it phase0_deg or phase0_rad"):
        read(saved(names("mag{0},phase{0}", 12) + body))
    with pytest.raises(ValueError, match="call it mag0_dB"):
        read(saved(names("mag{0},phase{0}_rad", 12) + body))


@pytest.mark.parametrize("label", ["", "rx,"])
@pytest.mark.parametrize("is_whole", [False, True])
def test_a_real_first_row_in_order_is_an_antenna_if_the_user_says_so(
    saved, y, read, assert_reads_as, label, is_whole
):
    y[0] = np.linspace(0.1, 1.5, 30)
    y = np.round(100 * y) if is_whole else y
    rows = [table(y[:1], "{0}"), *table(y[1:]).splitlines(keepends=True)]
    path = saved("".join(label + row for row in rows))
    with pytest.raises(ValueError, match="--antennas 12 if it is an antenna, 11 if it is a header"):
        read(path)
    assert_reads_as(path, y, antennas=12)
    assert_reads_as(path, y[1:], antennas=11)


@pytest.mark.parametrize("negative", ["({})", "{}-"])
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (" ", "."), (";", ",")])
def test_an_accountants_negative_is_named_with_its_line(saved, read, negative, separator, mark):
    rows = [["re", "im"], ["0.5", "1.5"], ["1.5", negative.format(0.25)], *[[negative.format(0.5)] * 2] * 4]
    text = "".join(separator.join(row) + "\n" for row in rows).replace(".", mark)
    with pytest.raises(ValueError, match=r"line 3.*0.25.* may be a negative number"):
        read(saved(text))


@pytest.mark.parametrize("text", ["0\n0", "# name: Y\n# type: matrix\n# ndims: 2\n# ndims: 2\n"])
def test_text_without_samples_is_refused_in_our_own_words(saved, read, text):
    with pytest.raises(ValueError, match=r"nothing but titles|its variable Y is cut short"):
        read(saved(text))
