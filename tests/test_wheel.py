import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import desim

ROOT = Path(__file__).parents[1]


def test_a_wheel_runs_a_bundled_scenario_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target=wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
        packed = set(wheel.namelist())
    sources = (path for path in (ROOT / "desim").rglob("*.*") if "__pycache__" not in path.parts)
    assert {path.relative_to(ROOT).as_posix() for path in sources} <= packed

    # Uncompiled, as kernels in a new place would be compiled afresh.
    ran = subprocess.run(
        [sys.executable, "-m", "desim", "run", "ieee118-cascade", "-n3", "--json", "--out=out"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site), "NUMBA_DISABLE_JIT": "1"},
        check=True,
        capture_output=True,
    )
    here = desim.run("ieee118-cascade", replications=3).to_dict()["metrics"]
    assert json.loads(ran.stdout)["metrics"]["failures"] == here["failures"]
