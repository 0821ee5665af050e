#!/bin/bash
# Runs an `islands` command on a Ray cluster that has exactly the processors of a Slurm job. Activate the environment
# in which island-optimizer is installed, and then submit it with the command's arguments:
#
#     sbatch --nodes=4 --cpus-per-task=32 examples/slurm.sh run study.yaml
#     sbatch examples/slurm.sh solve model.py:cost --workers -1 --checkpoint run.npz
#
# A job that is requeued, or submitted again, goes on where it was. One that loses a node goes on with the others.
#
#SBATCH --job-name=islands
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --open-mode=append
set -eu

export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled RAY_worker_niceness=0
export OPENBLAS_NUM_THREADS=1 PYTHONUNBUFFERED=1
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN

# Other jobs may run Ray on the same nodes, so this one has its own folder and ports. The folder's path must be short.
scratch=$(mktemp -d /tmp/islands.XXXXXX)
free_port() { python -c 'import socket; s = socket.socket(); s.bind(("", 0)); print(s.getsockname()[1])'; }
port=$(free_port)
address=$(python -c 'import socket; print(socket.gethostname())'):$port
shared=(--block --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0 --object-store-memory=500000000)
of_head=(--port="$port" --num-cpus=0 --num-gpus=0 --include-dashboard=false --temp-dir="$scratch")
if python -c 'import grpc' 2>/dev/null; then  # Ray then starts a server for clients, and otherwise refuses its port
    of_head+=(--ray-client-server-port="$(free_port)")
fi
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$scratch"' EXIT

wait_until_up() {  # takes a process and its log
    until grep -qs "Ray runtime started" "$2"; do
        kill -0 "$1" 2>/dev/null || { cat "$2" >&2; exit 1; }
        sleep 1
    done
}

# The head does no work. With this file in its home, it does not ask the cloud providers where it runs.
echo '{}' > "$scratch/ray_bootstrap_config.yaml"
PYTHONUSERBASE=$(python -m site --user-base || true) HOME=$scratch ray start --head "${of_head[@]}" "${shared[@]}" \
    > "$scratch/head.log" 2>&1 &
wait_until_up $! "$scratch/head.log"

# Left to itself, Ray would offer every core of a host.
declare -A steps
for node in $(scontrol show hostnames "$SLURM_JOB_NODELIST"); do
    # shellcheck disable=SC2016  # the node fills in its own count
    srun --nodelist="$node" --nodes=1 --ntasks=1 --whole \
        sh -c 'exec ray start --num-cpus="$SLURM_CPUS_ON_NODE" "$@"' sh --address="$address" "${shared[@]}" \
        > "$scratch/$node.log" 2>&1 &
    steps[$node]=$!
done
for node in "${!steps[@]}"; do
    wait_until_up "${steps[$node]}" "$scratch/$node.log"
done

islands "$@" --address "$address"
