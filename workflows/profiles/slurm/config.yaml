# ftqc workflow --profile profiles/slurm
# Needs ftqc's `slurm` extra, and a folder and a Python environment that every node can see.
executor: slurm
jobs: 125 # queued or running at once: 1,000 cores, at 8 a sampling job
local-cores: 1 # for merging, fitting and the report, on the login node
retries: 2 # a retry resumes its batches, with more memory and time
keep-going: true
rerun-incomplete: true
latency-wait: 60

# default-resources:
#   slurm_account: my-account
#   slurm_partition: my-partition
# set-threads:
#   sample: 16
# set-resources:
#   sample:
#     runtime: 1440 # minutes
#     mem_mb: 32000
