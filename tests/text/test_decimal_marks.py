import pytest

from shrinkcube import UsageError, estimate
from shrinkcube.audit.manuscript.reading import read_manuscript
from shrinkcube.catalog import builtin
from shrinkcube.text.numbers import EITHER, decimal_mark


@pytest.mark.parametrize(
    ("mark", "texts"),
    [
        ("point", ["0.250", "12.5", "1234.567", "1,234.5", "1,000,000", "12.5+"]),
        ("comma", ["0,250", "12,5", "1234,567", "1.234,5", "1.000.000", "12,5 h"]),
        (EITHER, ["1,150", "1.150", "-12,500"]),
        (None, ["1150", "1 150", "1,2,3", "n.a."]),
    ],
)
def test_a_number_shows_its_decimal_mark_unless_that_could_set_off_thousands(mark, texts):
    assert [decimal_mark(text) for text in texts] == [mark] * len(texts)


def audited(path, delimiter, numbers):
    rows = [["r", "estimator", "measure", "printed"], *(["6", "mle", "rel_mse", f'"{n}"'] for n in numbers)]
    path.write_text("\n".join(map(delimiter.join, rows)), encoding="utf-8")
    return [float(entry.text) for entry in read_manuscript(path, builtin().study("bayes_rate")).entries]


@pytest.mark.parametrize(
    ("delimiter", "numbers", "values"),
    [
        (";", ["1.150", "450"], [1.15, 450]),
        (";", ["1,150", "450"], [1.15, 450]),
        (",", ["1,150", "0.5"], [1150, 0.5]),
        (",", ["1,150", "0,5 %"], [1.15, 0.005]),
        ("\t", ["1,150E-03"], [0.00115]),
        ("\t", ["1 234,567"], [1234.567]),
    ],
)
def test_the_audit_settles_a_doubtful_mark_by_the_rest_of_the_table(tmp_path, delimiter, numbers, values):
    assert audited(tmp_path / "table.csv", delimiter, numbers) == values


def test_the_audit_refuses_both_marks_in_one_table(tmp_path):
    with pytest.raises(UsageError, match="Use one mark"):
        audited(tmp_path / "table.csv", ",", ["0.5", "0,25"])


def test_each_command_gives_its_own_cure_for_a_doubtful_mark(tmp_path):
    path = tmp_path / "table.tsv"
    with pytest.raises(UsageError, match=r"decimals or thousands\. Use a decimal point\.$"):
        audited(path, "\t", ["1,150", "2,500"])
    path.write_text("time\tstate\n1,150\tF\n2,500\tF\n")
    with pytest.raises(UsageError, match="--decimal point or --decimal comma"):
        estimate(path)
