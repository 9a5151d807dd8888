#!/usr/bin/env bash
# Several GPU nodes: a scheduler and the client on the first, and a worker for each core on all of them.
#   sbatch --nodes=8 cluster/many-nodes.sbatch SCANS ARCHIVE [further options of gpuseis run]
# Every node must see the scans, the archive and the same gpuseis under the same paths.
# Whoever can reach a Dask scheduler can run code on it, so INTERFACE must be the cluster's private network.
#SBATCH --job-name=gpuseis
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=32
#SBATCH --mem=64G
#SBATCH --time=12:00:00
set -euo pipefail
scans=${1:?give the scans} archive=${2:?give the archive}
shift 2

# From the installed package: sbatch runs a copy of this script, from whichever folder it was submitted.
DASK_CONFIG=${DASK_CONFIG:-$(python -c 'from gpuseis.batch.cluster import settings_file; print(settings_file())')}
export DASK_CONFIG
[ -e "$DASK_CONFIG" ] || { echo "error: DASK_CONFIG=$DASK_CONFIG: no such file" >&2; exit 2; }
interface=${INTERFACE:-ib0}
python - "$interface" <<'END' || exit 2
import socket, sys, psutil
up = [name for name, own in psutil.net_if_addrs().items() if any(one.family == socket.AF_INET for one in own)]
if sys.argv[1] not in up:
    sys.exit(f"error: this node has no network {sys.argv[1]}; set INTERFACE to the private one of {', '.join(up)}")
END
where=(--interface "$interface" --no-dashboard --dashboard-address 127.0.0.1:0)
contact=$SLURM_SUBMIT_DIR/scheduler-$SLURM_JOB_ID.json
trap 'kill $(jobs -p) 2>/dev/null || true; rm -f "$contact"' EXIT

dask scheduler "${where[@]}" --port 0 --scheduler-file "$contact" &
scheduler=$!
for _ in $(seq 120); do [ -s "$contact" ] || ! kill -0 "$scheduler" 2>/dev/null || sleep 1; done
[ -s "$contact" ] || { echo "error: the Dask scheduler did not start, or cannot write $contact" >&2; exit 2; }
address=$(python -c 'import json, sys; print(json.load(open(sys.argv[1]))["address"])' "$contact")

# On each node, under MPS where that can be started: a worker for each core, which takes a slot on a GPU if one has room.
# The workers are this job's alone, so gpuseis may restart those whose GPU has faulted.
GPUSEIS_MAY_RESTART=1 srun --cpus-per-task="$SLURM_CPUS_PER_TASK" python -m gpuseis.batch.sharing \
    dask worker "$address" "${where[@]}" --nworkers "$SLURM_CPUS_PER_TASK" --nthreads 1 --memory-limit 0 &

gpuseis run "$scans" --out "$archive" --scheduler "$address" "$@"
