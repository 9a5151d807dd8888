"""The batch scripts under a real SLURM, over pretend GPUs; and Dask's settings."""

import subprocess
from pathlib import Path

import pytest
import yaml

import gpuseis
from tests.cuda.slurm import slurm_in
from tests.helpers import write_scans

pytestmark = pytest.mark.cuda
ROOT = Path(__file__).parents[2]
CLUSTER = ROOT / "cluster"


@pytest.mark.slurm
@pytest.mark.parametrize(("script", "nodes"), [("one-node", 1), ("many-nodes", 2)])
def test_the_script_completes_under_slurm(pretend, tmp_path, monkeypatch, script, nodes):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    monkeypatch.setenv("GPUSEIS_GPU_WORKERS", str(3 - nodes))
    scans, sizes = write_scans(tmp_path / "scans", 4), [f"--nodes={nodes}", "--gpus-per-node=1", "--cpus-per-task=2"]
    command = ["sbatch", "--wait", "--output=said", *sizes, CLUSTER / f"{script}.sbatch", scans, tmp_path / "archive"]
    with slurm_in(tmp_path) as environment:

        def submit(interface, *options):
            done = subprocess.run(
                [*command, *options], cwd=tmp_path, env=environment | {"INTERFACE": interface}, timeout=900
            )
            return done.returncode, (tmp_path / "said").read_text()

        status, said = submit("lo", *["--device", "cuda"] * (nodes == 1))
        assert status == 0 and "4 sheets digitized" in said, said
        if nodes > 1:
            assert said.count("Register worker") == 4, "one on the GPU and one on the spare core of each node"
            status, said = submit("none0")
            assert status == 2 and said.startswith("error: this node has no network none0")
    devices = {*gpuseis.Archive(tmp_path / "archive").sheets().device}
    assert devices == {"cuda"} if nodes == 1 else devices <= {"cuda", "cpu"}


def test_every_setting_is_one_that_dask_has():
    import dask
    import distributed  # noqa: F401

    def keys(tree, above):
        for name, value in tree.items():
            nested = isinstance(value, dict) and name != "pre-spawn-environ"
            yield from keys(value, f"{above}{name}.") if nested else [above + name]

    found = list(keys(yaml.safe_load((CLUSTER / "dask.yaml").read_text()), ""))
    assert len(found) > 5 and all(dask.config.get(key, "absent") != "absent" for key in found)
