import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shrinkcube import UsageError
from shrinkcube.config.resolve import PRESETS, load, preset_path
from shrinkcube.config.schema import Config
from shrinkcube.levels import level_list, numeric_levels
from shrinkcube.studies import BUILTIN, DEFAULT_STUDIES
from shrinkcube.sweep.plan import plan_cubes

CHECKOUT = Path(__file__).parents[2]
CLEAN = """\
# Température
seed: 7
studies:
  bayes_rate:
    methods: [exact]
    estimators: [bayes]
    replicates: 100000
    grid:
      r: [10]
      truth_ratio: [0.1, 0.2, 0.3]
"""


@pytest.fixture
def resolved(tmp_path):
    def resolve(content, **options):
        (tmp_path / "my.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(tmp_path / "my.yaml", **options)

    return resolve


@pytest.mark.parametrize(
    "saved",
    [
        *(
            CLEAN.encode(codec)
            for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "  \n\n")),
        *(CLEAN.replace("  ", indent) for indent in ("\t", "\u00a0\u00a0")),
        *(CLEAN.replace("100000", count) for count in ("1e5", "1.0E+5", "100_000", "100,000", "'100000'")),
        *(CLEAN.replace("[10]", level) for level in ("10", "010", "1e1", "10.0", "“10”", "\n        - 10")),
        *(
            CLEAN.replace("[0.1, 0.2, 0.3]", levels)
            for levels in (
                "0.1(0.1)0.3",
                ".3 (-.1) .1",
                "0.3, 0.1, 0.2",
                "[1/10, 0.2(0.1)0.3]",
                "{from: 0.1, to: 0.3, num: 3}",
                "{from: 0.1, to: 0.3, step: 1e-1}",
            )
        ),
        CLEAN.replace("[exact]", "exact").replace("[bayes]", "bayes"),
        f"```yaml\n{CLEAN}```\n",
        "---\n" + CLEAN + "plugins:\n",
    ],
)
def test_a_config_as_people_save_it(resolved, saved):
    assert resolved(saved) == resolved(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("seed", "sead", ["line 2", "Did you mean 'seed'"]),
        ("7", "-1", ["line 2", "seed"]),
        ("7", "true", ["line 2", "whole number"]),
        ("bayes_rate", "bayes_rat", ["line 4", "Did you mean 'bayes_rate'"]),
        ("bayes_rate", "weibull_sampled", ["line 5", "no exact method"]),
        ("methods", "method", ["line 5", "studies.bayes_rate.method", "Did you mean 'methods'"]),
        ("exact", "exactly", ["line 5", "Did you mean 'exact'"]),
        ("[exact]", "[]", ["line 5", "at least 1"]),
        ("[bayes]", "[baye]", ["line 6", "Did you mean 'bayes'"]),
        ("[bayes]", "[bayes, bayes]", ["line 6", "twice"]),
        ("100000", "1", ["line 7", "2"]),
        ("100000", "1e10", ["line 7", "1000000000"]),
        ("100000", "2.5", ["line 7", "whole number"]),
        ("truth_ratio", "truthratio", ["line 10", "Did you mean 'truth_ratio'"]),
        ("truth_ratio", "r", ["line 10", "twice"]),
        ("truth_ratio", "linex_a", ["add linex"]),
        ("[10]", "[0]", ["line 9", "grid.r", "[1, 100000]"]),
        ("[10]", "2.5", ["whole number"]),
        ("[10]", "[4, 4.0]", ["repeated"]),
        ("[10]", "[]", ["no levels"]),
        ("[10]", "", ["no levels"]),
        ("[10]", "[.nan]", ["not a finite number"]),
        ("[10]", "1e999", ["too large"]),
        ("[10]", "[[1, 2]]", ["nested"]),
        ("[10]", "1(0)4", ["step is zero"]),
        ("[10]", "4(1)1", ["swap the ends"]),
        ("[10]", "1(2)4", ["do not land", "3 or 5"]),
        ("[10]", "1(1e-200)4", ["limit of 100,000"]),
        ("[10]", "{from: 1, to: 2}", ["num or step"]),
        ("[10]", "{from: 1, too: 2, num: 2}", ["Did you mean 'to'"]),
        ("[10]", "{from: 1, to: 2, num: 1e12}", ["limit"]),
        ("[10]", "[10", ["not valid YAML"]),
        ("[0.1, 0.2, 0.3]", "0,5", ["decimal comma"]),
        ("[0.1, 0.2, 0.3]", "1,5", ["decimal comma"]),
        ("seed: 7", "plugins: missing.py", ["line 2", "missing.py"]),
        ("seed: 7", "archive: {date: 04/03/2026}", ["line 2", "YYYY-MM-DD"]),
        (CLEAN, "", ["empty"]),
        (CLEAN, "- a", ["keys and values"]),
        (CLEAN, "[" * 50 + "]" * 50, ["limit"]),
        (CLEAN, "[" * 100_000, []),
        (CLEAN, "a: &a [*a]", ["limit"]),
        (
            CLEAN,
            "a0: &a0 x\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9)),
            ["limit"],
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_names_its_place_and_cure(resolved, old, new, words):
    with pytest.raises(UsageError) as caught:
        resolved(CLEAN.replace(old, new))
    for word in ["my.yaml", *words]:
        assert word in str(caught.value)


def test_a_value_in_a_legacy_code_page_is_not_guessed_at(resolved):
    with pytest.raises(UsageError, match=r"line 11: archive.title: .* save the file as UTF-8"):
        resolved((CLEAN + "archive: {title: Étude}").encode("cp1252"))


def test_a_grid_past_the_limit_is_refused(resolved):
    found = resolved("studies: {bayes_rate: {grid: {r: 1(1)1e4, truth_ratio: 1(1)1e4, c: 2(1)1e4}}}")
    with pytest.raises(UsageError, match=r"studies.bayes_rate.grid: .* past the limit"):
        plan_cubes(found.config, found.plugins)


def test_a_resolved_config_resolves_to_itself(resolved):
    first = resolved("studies: [two_parameter, two_stage]\narchive: {title: 'yes', creators: A group}")
    assert resolved(json.dumps(first.config)) == first


def test_study_flags_narrow_the_run(resolved):
    assert list(resolved("seed: 1", only=["pretest"]).config["studies"]) == ["pretest"]
    with pytest.raises(UsageError, match="not among the studies"):
        resolved(CLEAN, only=["pretest"])


def test_a_plugin_flag_adds_its_study(resolved):
    found = resolved(CLEAN, extra_plugins=[CHECKOUT / "docs/examples/pass_fail.py"])
    assert list(found.config["studies"]) == ["bayes_rate", "pass_fail"]


@settings(max_examples=100, derandomize=True, database=None, deadline=None)
@given(st.integers(-500, 500), st.integers(1, 99), st.integers(3, 60))
def test_stepped_levels_are_the_decimals_one_would_type(start, step, count):
    typed = [f"{(start + i * step) / 100:.2f}" for i in range(count + 1)]
    levels = numeric_levels(f"{typed[0]}({step / 100}){typed[-1]}")
    assert levels == [float(text) for text in typed]
    assert numeric_levels(level_list(levels)) == levels


def test_the_presets():
    plans = {name: plan_cubes((found := load(preset_path(name))).config, found.plugins) for name in PRESETS}
    for name, each in plans.items():
        assert {plan.study.name for plan in each} == set(BUILTIN if name == "full" else DEFAULT_STUDIES)
    assert sum(plan.cells for plan in plans["full"] if plan.method == "exact") >= 100_000_000
    whole = [
        chunk_plan for chunk_plan in plans["papers"][0].chunk_plans if chunk_plan.group.name == "rel_bias"
    ][-1]
    assert whole.shape == (5, 6, 4, 4, 28, 10, 101, 2)


def test_a_config_that_names_no_study_runs_the_papers_seven(tmp_path):
    (tmp_path / "bare.yaml").write_text("seed: 1")
    studies = load(tmp_path / "bare.yaml").config["studies"]
    assert (len(studies), "best_possible" in studies) == (7, False)


def test_the_published_schema_is_the_models():
    published = json.loads((CHECKOUT / "workflow/schemas/config.schema.json").read_text())
    assert published == Config.model_json_schema(), "regenerate it with: make schema"
