import json
import subprocess
import sys

import pytest
from small_studies import command, write_study

import desim

ESTIMATE = {"mean", "stderr", "low", "high", "unit"}


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_study(tmp_path)


def as_json(capsys, *arguments):
    code, printed, _ = command(capsys, *arguments, "-n", 50, "--seed", 2, "--json")
    assert code == 0
    return json.loads(printed)


def test_run_prints_what_python_returns_and_never_overwrites(study, capsys):
    first, second = (as_json(capsys, "run", study) for _ in range(2))
    assert (first["replications"], first["seed"]) == (50, 2)
    assert first["metrics"] == desim.run(study, replications=50, seed=2).to_dict()["metrics"]
    assert all(estimate.keys() >= ESTIMATE for estimate in first["metrics"].values())
    assert first["out"] != second["out"]
    assert len(desim.open_result(first["out"]).replications) == 50


def test_set_changes_a_key_as_python_does(study, capsys):
    printed = as_json(
        capsys, "run", study, "--set", "repair.crews=unlimited", "--set=overload=none"
    )
    changed = desim.load(study, {"repair.crews": "unlimited", "overload": None})
    assert printed["metrics"] == desim.run(changed, replications=50, seed=2).to_dict()["metrics"]


def test_compare_and_blackout_print_their_answers(study, capsys):
    variants = as_json(capsys, "compare", study, "--vary", "repair.crews=1,2")["variants"]
    assert [variant["settings"] for variant in variants] == [{"repair.crews": n} for n in (1, 2)]
    means = [variant["metrics"]["failures"]["mean"] for variant in variants]
    assert variants[1]["difference"]["failures"]["mean"] == pytest.approx(means[1] - means[0])
    assert as_json(capsys, "blackout", study)["probability"].keys() >= ESTIMATE


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run"], ["energy_not_served_mwh", "MWh", "95% interval", "Failed replications: 0"]),
        (["compare", "--vary", "repair.crews=1,3"], ["chance best", "repair.crews=3 is best"]),
        (["blackout"], ["censored", "way to the blackout"]),
    ],
)
def test_the_summaries(study, capsys, arguments, expected):
    code, printed, _ = command(capsys, *arguments, study, "-n", 200)
    assert code == 0
    assert all(text in printed for text in expected), printed


def test_every_problem_is_named_at_once_and_earlier_results_stay(study, capsys):
    command(capsys, "run", study, "-n", 5, "--out", "out")
    before = (study.parent / "out" / "study.json").read_bytes()
    text = study.read_text().replace("crews", "crwes").replace("1.5", "-1.5")
    text += '[[initial]]\nfail = ["branch:9"]\n[load]\nprofile = "absent.csv"\n'
    study.write_text(text)
    code, printed, errors = command(capsys, "run", "study.toml", "--out", "out", "--resume")
    assert (code, printed) == (2, "")
    for place, cause in [
        ("repair.crwes", "did you mean 'crews'"),
        ("overload.rate_per_h", "-1.5"),
        ("initial.1", "branch:9"),
        ("absent.csv", "no such file"),
    ]:
        assert any(place in line and cause in line for line in errors.splitlines()), errors
    assert "Traceback" not in errors
    assert (study.parent / "out" / "study.json").read_bytes() == before
    assert not (study.parent / "results").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.toml"], "absent.toml"),
        (["run", "ieee118-cascad"], "did you mean 'ieee118-cascade'"),
        (["run", "grid.m"], "desim new"),
        (["run", "study.toml", "-n", "0"], "replications"),
        (["run", "study.toml", "--seed", "-1"], "seed"),
        (["run", "study.toml", "--set", "horizon_h"], "KEY=VALUE"),
        (["run", "study.toml", "--set", "horizon_h=nan"], "horizon_h"),
        (["run", "study.toml", "--set", "format=2"], "upgrade desim"),
        (["run", "study.toml", "--metric", "failure"], "did you mean 'failures'"),
        (["run", "study.toml", "--resume"], "needs the folder"),
        (["run", "study.toml", "--out", "grid.m"], "cannot write results here"),
        (["run", "study.toml", "--precision", "5"], "between 0 and 1"),
        (["blackout", "study.toml", "--method", "fast"], "plain or rare"),
        (["compare", "study.toml", "--vary", "repair.crews=1"], "two variants"),
    ],
)
def test_bad_arguments(study, capsys, arguments, message):
    code, printed, errors = command(capsys, *arguments)
    assert (code, printed) == (2, "")
    assert message in errors


def test_list_names_scenarios_that_load(capsys):
    printed = command(capsys, "list")[1]
    for name in ("ieee118-cascade", "rts79-generation", "rts79-network"):
        assert desim.load(name).description in printed


def test_help_imports_nothing_heavy():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "desim", "--help"],
        capture_output=True,
        text=True,
    )
    imported = {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}
    assert "compare" in ran.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "numba", "pydantic", "matplotlib"}
