"""gpuseis away from its checkout."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    done = subprocess.run([*map(str, command)], cwd=cwd, capture_output=True, text=True, timeout=1200)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def test_the_wheel_is_whole_and_a_git_url_runs_the_demo(tmp_path):
    """`.ci/newest-python` runs the demo from the wheel."""
    run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, cwd=tmp_path)  # by way of the source distribution
    (wheel,) = tmp_path.glob("*.whl")
    names = set(zipfile.ZipFile(wheel).namelist())
    data = {f"gpuseis/kernels/{path.name}" for path in ROOT.glob("kernels/*.cu*")}
    data |= {
        path.relative_to(ROOT).as_posix()
        for kind in ("toml", "html", "js", "css", "npz")
        for path in ROOT.glob(f"gpuseis/**/*.{kind}")
    }
    assert len(data) > 9 and data <= names and all(name.startswith("gpuseis") for name in names)

    repository = tmp_path / "repository"
    for name in ("gpuseis", "kernels", "cluster"):
        shutil.copytree(ROOT / name, repository / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, repository)
    for step in ("init", "add .", "-c user.name=test -c user.email=test@example.org commit -m test"):
        run("git", *step.split(), cwd=repository)

    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    programs = tmp_path / "env/bin"
    kernels = "from gpuseis.backend.bundle import *; print(kernel_folder(), bool(listed_entries()))"
    run(programs / "pip", "install", "--quiet", f"git+{repository.as_uri()}", cwd=tmp_path)
    assert "Against the simulated truth" in run(programs / "gpuseis", "demo", cwd=tmp_path)
    assert (tmp_path / "demo/report/index.html").exists()
    assert "site-packages/gpuseis/kernels True" in run(programs / "python", "-c", kernels, cwd=tmp_path)
