"""Real Dask, dask-cuda and SLURM, over pretend GPUs."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import gpuseis
from tests.cuda.slurm import slurm_in
from tests.helpers import write_scans
from tests.servers import serve_dask

pytestmark = pytest.mark.cuda
ROOT = Path(__file__).parents[2]
CLUSTER = ROOT / "cluster"
# Prints which GPU each worker of a cluster takes, or "cpu".
SEATS = """
import json, sys
from gpuseis.batch import cluster

def seat():
    from distributed import get_worker
    from gpuseis.batch.devices import worker_backend
    backend = worker_backend("auto")
    return "cpu" if backend.name == "cpu" else bytes.fromhex(backend._gpu.identity).decode()

with cluster.connect(cluster.place("auto", 5, sys.argv[1] or None), 999) as client:
    client.wait_for_workers(5, 200)
    futures = [client.submit(seat, workers=[one], pure=False) for one in client.nthreads()]
    print(json.dumps(sorted(client.gather(futures))))
"""


@pytest.fixture
def pretend(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, (ROOT / "tests/cuda/pretend", ROOT))))
    monkeypatch.setenv("PATH", os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    if cache := os.environ.get("NUMBA_CACHE_DIR"):
        monkeypatch.setenv("NUMBA_CACHE_DIR", os.path.abspath(cache))
    monkeypatch.setenv("GPUSEIS_GPU_WORKERS", "2")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1")


@pytest.mark.parametrize("started", ["by gpuseis", "by plain dask worker"])
def test_workers_share_the_gpus_out_and_the_rest_use_the_cpu(pretend, serve, started):
    address = ""
    if started != "by gpuseis":
        _, address = serve_dask(serve, "--nworkers", 5, "--nthreads", 1)
    done = subprocess.run([sys.executable, "-c", SEATS, address], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0 and json.loads(done.stdout) == ["0", "0", "1", "1", "cpu"], done.stderr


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
