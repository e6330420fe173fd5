#!/usr/bin/env bash
# One run on several hosts. The first has the orchestrator, the server and any central unit, and
# the cells are dealt out over the others. Submit it from a folder that all hosts share, with the
# options of `orchestrator scenario`:
#
#   sbatch --nodes=4 deploy/slurm/run.sbatch --cells 3 --epochs 1000
#
#SBATCH --job-name=sduscb-run
#SBATCH --nodes=4 --ntasks-per-node=1 --cpus-per-task=2 --mem=4G --time=1:00:00 --no-requeue
# The run is interrupted one to two minutes before the time limit, so that it can finish its files.
#SBATCH --signal=B:TERM@60
set -euo pipefail

mapfile -t hosts < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
work=$(mktemp -d "$PWD/.sduscb-job-XXXXXX") # only its owner can enter it
trap 'trap "" TERM; rm -rf "$work"' EXIT

orchestrator scenario "$@" >"$work/scenario.toml"
orchestrator maps --scenario "$work/scenario.toml" --out "$work/maps"
cells=$(grep -m 1 '^cells = ' "$work/scenario.toml")
orchestrator keygen --cells "${cells#cells = }" --out "$work/keys"

# Start the process named $1, and have it join the orchestrator at $2.
start() {
  local host=0 cell=${1#node-} command
  case $1 in
    server) command=(channel-server serve) ;;
    central) command=(bs-node --central) ;;
    node-*)
      command=(bs-node --cell "$cell")
      [[ ! -e $work/maps/$1.ckm ]] || command+=(--ckm "$work/maps/$1.ckm")
      ((${#hosts[@]} == 1)) || host=$((1 + cell % (${#hosts[@]} - 1)))
      ;;
  esac
  srun --job-name="$1" --nodelist="${hosts[host]}" --nodes=1 --ntasks=1 --overlap \
    "${command[@]}" --join "$2" --keys "$work/keys" --allow-plugins &
}

# Slurm ends a job with SIGTERM, which may come twice, and to this shell alone or to every process.
# The orchestrator must be interrupted only once, so it ignores SIGTERM and is told by the shell.
exec 3< <(
  trap '' TERM
  exec orchestrator listen "$HOSTNAME" "$@" --keys "$work/keys" \
    --out "runs/slurm-$SLURM_JOB_ID" 2>&1
)
orchestrator=$!
trap 'trap "" TERM; kill -HUP "$orchestrator" || true; rm -rf "$work/keys"' TERM

# The orchestrator says on which port it listens, and which processes the scheme needs.
while IFS= read -r -u 3 line; do
  printf '%s\n' "$line"
  if [[ $line =~ ^Listening\ on\ (.+)\ for\ (.+)\.$ ]]; then
    for name in ${BASH_REMATCH[2]//,/}; do start "$name" "${BASH_REMATCH[1]}"; done
  fi
done
wait "$orchestrator" # if it failed, so does the job, and Slurm ends the other processes
wait
