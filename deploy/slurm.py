"""Process a survey on Slurm. Needs `pip install '.[slurm]'` on a shared file system.

    python slurm.py line.sgy -o out --velocity line.par --jobs 20 --queue normal

Run it on a login node or as a small job of its own. It starts the workers' jobs, and replaces any
that reach their time limit. If it is stopped, the same command goes on from where it was.
By default Slurm gives the jobs this command's environment, with any credentials for S3.
"""

import argparse
import logging
import signal
import sys
import time

import dask.config
from dask.utils import parse_timedelta
from dask_jobqueue import SLURMCluster
from distributed import Adaptive, Client

import demultiple


def parse(words=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("inputs", nargs="+", help="SEG-Y or SU files, or an ingested survey")
    parser.add_argument("-o", "--output", required=True, help="folder to write")
    parser.add_argument("--velocity", help="picks; without them the gathers must be NMO-corrected")
    parser.add_argument("--flow", help="a YAML file, or a ready flow such as marine-best")
    parser.add_argument("--jobs", type=int, default=4, help="number of worker jobs")
    parser.add_argument("--cores", type=int, default=4, help="number of cores for each job")
    parser.add_argument("--walltime", default="04:00:00", help="time limit of each job")
    parser.add_argument("--queue", help="the Slurm partition")
    parser.add_argument("--account", help="the Slurm account to charge")
    parser.add_argument("--host", help="this node's address on the cluster's private network")
    return parser.parse_args(words)


def cluster_for(options):
    return SLURMCluster(
        cores=options.cores,
        processes=max(options.cores // 4, 1),  # the threads of a process share its operator cache
        memory=f"{options.cores + 1}GiB",
        walltime=options.walltime,
        queue=options.queue,
        account=options.account,
        scheduler_options={"host": options.host, "dashboard_address": "127.0.0.1:0"},
    )


class Replacing(Adaptive):
    """Dask replaces a job that has ended only if it had one worker, since it looks for a job with
    the lost worker's name. This gives up an ended job of several, to make room for a new one."""

    def __init__(self, *arguments, **options):
        self._last_seen = {}
        super().__init__(*arguments, **options)

    async def recommendations(self, target):
        now, present = time.monotonic(), self.observed
        grace = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        for job, spec in list(self.cluster.worker_spec.items()):
            if any(f"{job}{suffix}" in present for suffix in spec.get("group", ())):
                self._last_seen[job] = now
            elif now - self._last_seen.get(job, now) > grace:  # not just restarting, then
                del self._last_seen[job]
                await self.cluster.scale_down([job])
        return await super().recommendations(target)


def keep_jobs(cluster, count):
    cluster.adapt(Replacing, minimum_jobs=count, maximum_jobs=count)


def main():
    options = parse()
    logging.basicConfig(format="%(message)s")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the jobs are cancelled
    with cluster_for(options) as cluster, Client(cluster) as client:
        keep_jobs(cluster, options.jobs)
        summary = demultiple.run(
            options.inputs,
            options.output,
            velocity=options.velocity,
            nmo_applied=options.velocity is None,
            flow=options.flow,
            client=client,
            worker_timeout=24 * 3600,  # the jobs may wait long in the queue
            progress=True,
        )
    print(summary)
    return int(summary.cmps_failed > 0)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except demultiple.DemultipleError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
