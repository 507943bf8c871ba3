# snakemake --profile workflow/profiles/slurm
# Your cluster's partition, account and GPU are set here and nowhere else.

# default-resources:
#   slurm_partition: compute
#   slurm_account: my-project

# set-resources:
#   train: {slurm_partition: gpu, gpu: 1}  # every estimator that the study trains
#   retrain_cnn: {slurm_partition: gpu, gpu: 1}
#   retrain_auto: {slurm_partition: gpu, gpu: 1}

executor: slurm
jobs: 1000  # at most this many in the queue at once; at a site's lower limit the rest wait their turn
cores: 100000  # without this, the login node's cores would cap a job's threads
local-cores: 2  # for the small steps, which run where Snakemake does
retries: 2  # each with twice the memory and time
keep-going: true
latency-wait: 60
slurm-status-command: squeue  # with or without accounting: a job that SLURM has forgotten is judged by its files
slurm-init-seconds-before-status-checks: 10
