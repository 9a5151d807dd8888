#!/usr/bin/env bash
# One GPU node. gpuseis itself starts a worker on each core, and shares the GPUs out among them.
#   sbatch cluster/one-node.sbatch SCANS ARCHIVE [further options of gpuseis run]
# If the job runs out of time, submit it again: it goes on where it stopped.
#SBATCH --job-name=gpuseis
#SBATCH --nodes=1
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
gpuseis doctor # compiles for the GPUs, and stops the job if one disagrees with the CPU
gpuseis run "$scans" --out "$archive" "$@"
