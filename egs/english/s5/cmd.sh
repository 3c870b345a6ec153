# shellcheck shell=bash
# What runs jobs. run.pl is built in; on a cluster, try "slurm.pl --mem 2G" or "queue.pl".
export cmd=run.pl
