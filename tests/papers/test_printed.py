import re
import subprocess
import sys

import pytest

from shrinkcube.audit.printed import Printed
from shrinkcube.papers.printed import PrintedTable


@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [("0.320", 0.321, 0.3211), ("156", 155, 154.9), ("4.23e-5", 4.24e-5, 4.25e-5), ("0.8", 0.89, 0.91)],
)
def test_tolerance_follows_the_printed_digits(text, inside, outside):
    assert Printed("x", {}, text).agrees(inside)
    assert not Printed("x", {}, text).agrees(outside)
    assert not Printed("x", {}, text).agrees(float("nan"))


@pytest.mark.parametrize(
    ("paper", "table", "count", "source", "start"),
    [
        ("weibull", "table_3_1", 1176, "weibull_*", "**Table 3.1**"),
        ("weibull", "table_5_1", 368, "weibull_*", "**Table 5.1**"),
        ("pretest", "table_1", 50, "pretest_*", "APPENDIX"),
        ("pretest", "table_2", 100, "pretest_*", "APPENDIX"),
        ("bayes", "table_1", 240, "bayes_*", "**Table 1.**"),
        ("bayes", "table_2", 384, "bayes_*", "**Table 2.**"),
        ("two_parameter", "table_1", 24, "two-parameter_*", "Sample size n=30"),
    ],
)
def test_transcription_follows_the_text_number_by_number(shared, paper, table, count, source, start):
    text = next((shared / "papers").glob(source)).read_text(encoding="utf-8").split(start)[1]
    text = re.sub(
        r"×10[ ^{]*[⁻-](.)",
        lambda found: f"e-{'³⁴⁵'.find(found[1]) + 3 if found[1] > '9' else found[1]}",
        text,
    )
    on_the_page = iter(re.findall(r"-?\d+(?:\.\d+)?(?:e-\d)?", text.replace("-0,", "-0.")))
    numbers = PrintedTable(paper, table).numbers
    assert len(numbers) == count
    assert all(number.text in on_the_page for number in numbers)


def test_the_list_of_papers_imports_no_heavy_library():
    code = (
        "import sys, shrinkcube.papers; sys.exit(bool({'numpy', 'matplotlib', 'xarray'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
