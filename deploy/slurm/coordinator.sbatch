#!/bin/sh
# The coordinator as a job, for sites that allow no long process on a login node:
#     sbatch coordinator.sbatch campaign.toml
# If its time runs out, submit it again: the campaign resumes.
#SBATCH --job-name=tailspan-coordinator
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=3-00:00:00

exec tailspan run "$@"
