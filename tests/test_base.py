"""The modules that every layer shares: atomic files, decoding and the text of levels."""

import errno
import re
from pathlib import Path

import pytest
import yaml

from shrinkcube import UsageError, estimate
from shrinkcube.levels import level_list, level_text
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.text.decoding import decode_text

CHECKOUT = Path(__file__).parents[1]


@pytest.mark.parametrize("text", ["seed: 1 # λ₀\n", "# 寿命试验的配置文件寿命试验\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_decoded_with_or_without_a_mark(text, encoding):
    assert decode_text(text.encode(encoding)) == text


def test_a_code_page_is_read_only_where_it_is_allowed_or_declared(tmp_path):
    assert decode_text("é".encode("cp1252"), fallback="cp1252") == "é"
    (tmp_path / "a.py").write_bytes("# coding: latin-1\r\n# é\r\n".encode("latin-1"))
    assert Plugin.read(tmp_path / "a.py").source == "# coding: latin-1\n# é\n"
    (tmp_path / "a.py").write_bytes("# é\n".encode("latin-1"))
    with pytest.raises(UsageError, match="not UTF-8"):
        Plugin.read(tmp_path / "a.py")


def test_levels_keep_their_whole_numbers_and_show_their_steps():
    assert [level_text(x) for x in (12_345_678, 5 / 7, "R2")] == ["12345678", "0.714286", "R2"]
    assert level_list([0.1, 0.2, 0.3, 0.4]) == "0.1(0.1)0.4"
    assert level_list([1, 2, 4, 8]) == "1, 2, 4, 8"
    assert level_list([1, 2, 4, 8], most=3) == "4 levels from 1 to 8"


def test_a_full_disk_does_not_spoil_an_earlier_plot(tmp_path, monkeypatch):
    def half(path, data):
        with path.open("wb") as file:
            file.write(data[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "a.png").write_bytes(b"earlier")
    monkeypatch.setattr(Path, "write_bytes", half)
    with pytest.raises(UsageError, match=r"No space left.*--plot"):
        estimate(CHECKOUT / "docs/examples/pumps.csv", guess_mean=1000, plot=tmp_path / "a.png")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a.png": b"earlier"}


def test_the_conda_environment_names_no_other_file_and_has_the_pins_of_the_tests():
    *_, pip = yaml.safe_load((CHECKOUT / "envs/environment.yaml").read_text())["dependencies"]
    tested = set(re.findall(r"(?m)^\S+==\S+", (CHECKOUT / "envs/requirements-dev.txt").read_text()))
    pins = {line.split()[0] for line in pip["pip"]}
    assert pins <= tested
    assert {"snakemake", "numpy", "dask-jobqueue", "botocore"} <= {pin.partition("==")[0] for pin in pins}
