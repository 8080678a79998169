"""The worst, best and mean over factors, and a cube's extreme cells."""

import tracemalloc
import zlib

import numpy as np
import pytest
import xarray as xr
from plain_reduction import plainly_reduced

from shrinkcube import UsageError, plot, risk_grid
from shrinkcube.render import reduction
from shrinkcube.render.reduction import extremes, reduced

BETTER = {"efficiency": "more", "rel_mse": "less", "rel_bias": "nearer"}


@pytest.fixture(scope="module")
def bayes():
    return risk_grid("bayes_rate", "bayes")


def random_cube(rng, attrs, measure):
    """Four factors in ragged chunks, with undefined and infinite cells."""
    sizes = dict(zip("abcd", rng.integers(1, 6, 4).tolist(), strict=True))
    values = rng.normal(size=list(sizes.values()))
    values = values if measure == "rel_bias" else np.exp(values)
    values[rng.random(values.shape) < rng.choice([0, 0.3, 0.9])] = np.nan
    values[rng.random(values.shape) < 0.03] = np.inf
    variables = {measure: (list(sizes), values), f"{measure}_mcse": (list(sizes), abs(values) / 10)}
    data = xr.Dataset(variables, {dim: np.arange(size) for dim, size in sizes.items()}, attrs)
    data[measure].encoding["preferred_chunks"] = {dim: int(rng.integers(1, 4)) for dim in sizes}
    return data


def cell_of(words):
    return {name: int(level) for name, level in (pair.split(" = ") for pair in words.split(", "))}


@pytest.mark.parametrize("measure", BETTER)
def test_any_reduction_in_any_chunks_is_that_of_plain_xarray(bayes, measure):
    rng = np.random.default_rng(zlib.crc32(measure.encode()))
    for _ in range(25):
        data = random_cube(rng, bayes.attrs, measure)
        ways = ["mean", "worst", "best", *([] if measure == "rel_bias" else ["least", "greatest"])]
        over = {dim: str(rng.choice(ways)) for dim in rng.permutation(list("abcd"))[: rng.integers(1, 5)]}
        shares = []
        found = reduced(data, [measure], over, shares.append).squeeze(list(over), drop=True)
        expected = plainly_reduced(data[measure], over, BETTER[measure])
        signed = measure != "rel_bias" or set(over.values()) == {"mean"}
        np.testing.assert_allclose(found[measure] if signed else abs(found[measure]), expected, rtol=1e-12)
        assert sum(shares) == pytest.approx(1)  # every cell is read once
        if f"{measure} at" in found:
            index = {dim: int(rng.integers(size)) for dim, size in found.sizes.items()}
            if at := found[f"{measure} at"].isel(index).item():
                there = data.isel(index | cell_of(at))
                for name in (measure, f"{measure}_mcse"):
                    assert found[name].isel(index).item() == pytest.approx(np.nanmean(there[name]))


@pytest.mark.parametrize("measure", BETTER)
def test_the_extremes_are_cells_that_no_other_passes(bayes, measure):
    rng = np.random.default_rng(1)
    for _ in range(15):
        data = random_cube(rng, bayes.attrs, measure)
        found = extremes(data, measure)
        assert [each.way for each in found] == ["worst", "best"] * bool(data[measure].count())
        for each in found:
            expected = plainly_reduced(data[measure], dict.fromkeys("abcd", each.way), BETTER[measure])
            assert abs(each.value) == expected and data[measure].sel(each.cell) == each.value
            assert each.error == abs(each.value) / 10


def test_an_oracles_cells_are_kept_apart():
    levels = {
        "n1": [4, 8],
        "n2": 6,
        "q1": 1,
        "q2": 2,
        "t_theta": 3,
        "k": [0.1, 0.5],
        "guess_ratio": [0, 1, 3],
    }
    data = risk_grid("two_stage", "shrunken", region=["R1", "R2"], **levels)
    whole = data.efficiency
    assert [(each.oracle, each.way, each.value) for each in extremes(data, "efficiency")] == [
        (region == "R1", way, end(whole.sel(region=region)))
        for region in ("R2", "R1")
        for way, end in (("worst", np.min), ("best", np.max))
    ]
    found = reduced(data, ["efficiency"], {"region": "worst"}).efficiency
    assert whole.min("region").sum() < whole.sel(region="R2").sum()
    np.testing.assert_array_equal(found.squeeze("region"), whole.sel(region="R2"))
    assert "needs the truth at region = R1, which is left out" in " ".join(found.attrs["reduction"])


def test_memory_does_not_grow_with_the_cube(bayes, tmp_path):
    def peak(length):
        values = np.random.default_rng(1).random((length, 200, 100))
        levels = {dim: np.arange(size) for dim, size in zip("abc", values.shape, strict=True)}
        store, chunks = tmp_path / f"{length}.zarr", {"efficiency": {"chunks": (1, 200, 100)}}
        xr.Dataset({"efficiency": (list("abc"), values)}, levels).to_zarr(
            store, encoding=chunks, consolidated=False
        )
        data = xr.open_zarr(store, chunks=None, consolidated=False).assign_attrs(bayes.attrs)
        tracemalloc.start()
        found = reduced(data, ["efficiency"], {"a": "worst", "b": "mean"})
        worst, _ = extremes(data, "efficiency")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        np.testing.assert_allclose(found.efficiency.squeeze(), values.mean(axis=1).min(axis=0))
        assert worst.value == values.min()
        return most

    assert peak(80) < 1.5 * peak(8)


def test_a_choice_that_needs_the_error_of_the_guess_is_named(bayes):
    def notes(**over):
        return " ".join(reduced(bayes, ["efficiency"], over).efficiency.attrs["reduction"])

    assert "as if the error of the guess were known" in notes(c="best")
    assert "as if" not in notes(c="best", truth_ratio="worst") + notes(c="worst")


def test_a_plot_draws_the_worst_case_and_says_what_it_left_out():
    thompson = risk_grid("bayes_rate", "thompson", r=[2, 4, 8])
    figure = plot(thompson, over={"r": "worst", "k": "best"})
    [line] = [each for each in figure.axes[0].lines if len(each.get_xdata()) == thompson.truth_ratio.size]
    np.testing.assert_array_equal(line.get_ydata(), thompson.efficiency.min("r").max("k"))
    said = " ".join(
        " ".join(each.get_text() for each in figure.findobj(lambda x: hasattr(x, "get_text"))).split()
    )
    assert (
        "the best over k of the worst over r" in said and "Undefined cells of thompson are left out" in said
    )


@pytest.mark.parametrize(
    ("over", "words"),
    [
        ({"rr": "worst"}, "unknown factor"),
        ({"r": "median"}, "unknown way"),
        ({"c": "mean"}, "past the limit"),
    ],
)
def test_a_wrong_reduction_is_refused(bayes, monkeypatch, over, words):
    monkeypatch.setattr(reduction, "MAX_VALUES", 3)
    with pytest.raises(UsageError, match=words):
        plot(bayes, over=over, by="r" if "c" in over else None)
