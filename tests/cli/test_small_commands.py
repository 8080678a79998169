import json
import shlex
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from shrinkcube.catalog import builtin
from shrinkcube.cli import main
from shrinkcube.errors import missing_extra
from shrinkcube.studies import BUILTIN


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """The command in this process: its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["shrinkcube", *shlex.split(line)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_version(command):
    assert command("--version") == (0, f"shrinkcube {metadata.version('shrinkcube')}\n", "")


@pytest.mark.parametrize(
    ("has", "installer"),
    [
        ({"pip", "uv"}, "'/a b/python' -m pip install"),
        ({"uv"}, "uv pip install --python '/a b/python'"),
        (set(), "'/a b/python' -m ensurepip && '/a b/python' -m pip install"),
    ],
)
def test_the_hint_for_an_extra_names_its_libraries_and_an_installer_that_exists(monkeypatch, has, installer):
    monkeypatch.setattr(sys, "executable", "/a b/python")
    monkeypatch.setattr("shrinkcube.errors.find_spec", has.__contains__)
    monkeypatch.setattr("shutil.which", has.__contains__)
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    for extra, libraries in project["optional-dependencies"].items():
        start, _, words = str(missing_extra("it", extra)).partition(installer)
        assert start == f"it needs the {extra} extra; run: "
        assert set(map(Requirement, shlex.split(words))) == set(map(Requirement, libraries))
        assert "shrinkcube" not in words


def test_list_shows_every_estimator_and_factor_and_marks_oracles(command):
    _, out, _ = command("list")
    for name in BUILTIN:
        study = builtin().study(name)
        assert all(word in out for word in (name, *study.estimators, *study.factors))
    assert "0(0.1)10" in out
    assert out.count("[oracle") == 3


def test_risk_prints_one_object_of_measures(command):
    code, out, _ = command("risk pretest plugin r=4 alpha=0.25 guess_ratio=1.1 --json")
    assert code == 0
    assert json.loads(out) == pytest.approx(
        {"rel_bias": -0.1509649771, "rel_mse": 0.1314721384, "efficiency": 1.9015435742}
    )


def test_risk_spells_infinite_and_undefined(command):
    _, out, err = command("risk bayes_rate mle r=2 truth_ratio=1 --json")
    assert json.loads(out) == {"rel_bias": 1, "rel_mse": "inf", "efficiency": None}
    assert "infinite risk" in err
    assert "no standard error" in command("risk bayes_rate mle r=4 --simulate 1e3")[1]
    assert "delta1 > delta2" in command("risk weibull_shape clipped m=8 p=1 q=1 delta1=2 delta2=1")[1]


def test_risk_marks_an_oracle(command):
    cell = "risk two_stage shrunken n1=4 n2=2 q1=1 q2=1 t_theta=1 k=0 guess_ratio=1 region="
    assert "oracle" in command(cell + "R1")[1]
    assert "oracle" not in command(cell + "R2")[1]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("risk bayes mle", "bayes_rate"),
        ("risk bayes_rate mel r=4", "Did you mean 'mle'"),
        ("risk bayes_rate bayes r=4", "truth_ratio=VALUE"),
        ("risk bayes_rate mle r=4,5", "one level"),
        ("risk bayes_rate mle r 4", "NAME=VALUE"),
        ("risk bayes_rate mle r=4 r=5", "twice"),
        ("risk bayes_rate mle r=4 kk=1", "Did you mean 'k'"),
        ("risk bayes_rate mle r=nan", "not a finite number"),
        ("risk bayes_rate mle r=4 linex_a=0", "without 0"),
        ("risk bayes_rate mle r=4 --simulate 1", "from 2"),
        ("risk bayes_rate mle r=4 --simulate 1e12", "1,000,000,000"),
        ("risk bayes_rate mle r=4 --simulate 10 --seed -1", "seed"),
        ("risk weibull_sampled mmse m=6", "--simulate"),
        ("new mle --study bayes_rate", "taken"),
        ("new 'a b' --study bayes_rate", "cannot name"),
        ("new class --study bayes_rate", "keyword"),
        ("status", "does not exist"),
    ],
)
def test_a_mistake_exits_2_with_its_cure(command, line, words):
    code, out, err = command(line)
    assert (code, out) == (2, "")
    assert words in err


@pytest.mark.parametrize("study", BUILTIN)
def test_a_new_estimator_works_as_written_and_with_its_commented_jumps(command, tmp_path, study):
    _, out, _ = command(f"new mine --study {study} --to 'my file.py'")
    suggested = next(line for line in out.splitlines() if "shrinkcube risk" in line).split("shrinkcube ", 1)[
        1
    ]
    found = json.loads(command(suggested + " --json")[1])
    assert found["efficiency"] > 0
    path = tmp_path / "my file.py"
    path.write_text(edited := path.read_text().replace("# jumps=", "jumps="))
    assert json.loads(command(suggested + " --json")[1]) == pytest.approx(found, rel=1e-8, abs=1e-12)
    assert command(f"new mine --study {study} --to 'my file.py'")[0] == 2
    assert path.read_text() == edited


@pytest.mark.parametrize(
    ("module", "absent"),
    [
        ("shrinkcube.cli", {"numpy", "snakemake", "pydantic"}),
        ("shrinkcube.api", {"xarray", "zarr", "distributed", "snakemake", "scipy.stats", "pydantic"}),
        ("shrinkcube.sweep.build", {"xarray", "snakemake", "matplotlib"}),
        ("shrinkcube.pipeline.session", {"xarray", "snakemake", "matplotlib", "distributed"}),
    ],
)
def test_heavy_libraries_load_only_when_needed(module, absent):
    script = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not absent & set(loaded.split())
