import io
import json

import numpy as np
import pandas as pd
import pytest
from pyarrow import parquet

import shrinkcube
from shrinkcube.archive import export


def read_csv(source):
    """With Python's own parser of numbers, which rounds correctly."""
    table = pd.read_csv(source, dtype=object)
    words = [name for name in table if name.rpartition(".")[2] in ("study", "method", "estimator", "region")]
    return table.astype({name: float for name in table if name not in words})


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("block", [3, 1000])
def test_rows_are_the_cubes_cells_to_the_last_bit(archive, command, tmp_path, monkeypatch, suffix, block):
    monkeypatch.setattr(export, "_BLOCK_ROWS", block)
    target = tmp_path / f"slice.{suffix}"
    assert "22 rows" in command("export", archive, "--method", "simulated", "--to", target).out
    table = read_csv(target) if suffix == "csv" else pd.read_parquet(target)
    assert list(table)[:6] == ["study", "method", "estimator", "r", "truth_ratio", "k"]
    for estimator, rows in table.groupby("estimator"):
        expected = shrinkcube.open_cube(archive, estimator, method="simulated").to_dataframe().reset_index()
        np.testing.assert_array_equal(rows[list(expected)], expected)
    assert table[table.estimator == "mle"].k.isna().all()


def test_a_slice_is_chosen_by_level_estimator_and_measure(archive, command):
    words = ["r=6", "k=0.5", "truth_ratio=3,1", "--estimator", "thompson", "--measure", "efficiency"]
    table = read_csv(io.StringIO(command("export", archive, *words).out))
    assert table.truth_ratio.tolist() == [3, 1]
    # With a right guess, half the error is a quarter of the squared error.
    assert table.efficiency[1] == pytest.approx(4)
    assert list(table)[6:] == ["efficiency"]
    simulated = command("export", archive, *words, "--method", "simulated").out
    assert list(read_csv(io.StringIO(simulated)))[6:] == ["efficiency", "efficiency_mcse"]


def test_infinite_is_inf_and_undefined_is_empty(make_run, command, tmp_path):
    out = make_run(studies={"bayes_rate": {"methods": ["exact"], "estimators": ["mle"], "grid": {"r": 2}}})
    assert command("export", out).out.splitlines()[1].endswith(",2,1,inf,")
    command("export", out, "--to", tmp_path / "a.parquet")
    table = parquet.read_table(tmp_path / "a.parquet")
    assert (table["rel_mse"].to_pylist(), table["efficiency"].to_pylist()) == ([np.inf], [None])
    assert json.loads(table.schema.metadata[b"shrinkcube"])["study"] == "bayes_rate"


def test_variables_with_fewer_factors_are_repeated(quick_run, command):
    table = read_csv(
        io.StringIO(
            command(
                "export", quick_run, "--study", "two_stage", "n1=4", "n2=2", "--estimator", "shrunken"
            ).out
        )
    )
    expected = shrinkcube.open_cube(quick_run, "shrunken", study="two_stage").sel(n1=[4], n2=[2])
    expected = expected.to_dataframe(dim_order=list(expected.efficiency.dims)).reset_index()
    pd.testing.assert_frame_equal(table[list(expected)], expected, check_dtype=False, check_exact=True)


def test_a_level_stays_text_in_a_spreadsheet_and_a_factor_keeps_its_name(make_run, command):
    source = """
from shrinkcube import Factor, estimator

@estimator("bayes_rate", factors=[Factor("method", ["=1+1"], ["=1+1"])])
def mine(mle, method):
    return mle
"""
    out = make_run(plugin=source, studies={"bayes_rate": {"methods": ["exact"], "estimators": ["mine"]}})
    table = read_csv(io.StringIO(command("export", out).out))
    assert (set(table["method"]), set(table["cube.method"])) == ({"'=1+1"}, {"exact"})


def test_mistakes_are_named_and_cost_no_file(archive, results, command, tmp_path):
    target = tmp_path / "a.csv"
    target.write_text("earlier")
    for words, said in [
        (["r=5"], "no level 5"),
        (["q=1"], "unknown factor 'q'"),
        (["--measure", "mse"], "unknown measure"),
        (["--estimator", "tompson"], "Did you mean 'thompson'"),
    ]:
        assert said in command("export", archive, *words, "--to", target, status=2).err
    assert ".parquet" in command("export", archive, "--to", tmp_path / "a.xlsx", status=2).err
    (results / "cubes/bayes_rate/exact.zarr/thompson/rel_mse/c.1.0.0").unlink()
    assert "is missing" in command("export", results, "--to", target, status=1).err
    assert target.read_text() == "earlier"
