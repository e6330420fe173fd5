"""A real Slurm on the lab's three hosts, with a slurmd on each and the controller on the first."""

import os
import subprocess
import sysconfig
import time

from tests.harness import wait_for

HOSTS = "host0", "host1", "host2"
# No cgroups are used, since those would be the machine's own. So Slurm enforces no limit, and
# loses sight of any process that leaves its job's process group.
_CONFIGURATION = """
ClusterName=lab
SlurmctldHost=host0
AuthInfo=socket={folder}/munge
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/ended
MailProg=/bin/true
ProctrackType=proctrack/pgid
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=host[0-2] CPUs=8 RealMemory=16000
PartitionName=all Nodes=ALL Default=YES
"""


class Slurm:
    """Its files are in the lab's folder, and its daemons end with the `shell` or the lab."""

    def __init__(self, lab, shell):
        self._lab, self._shell, folder = lab, shell, lab.folder
        names = (f"10.77.0.{host + 1} {name}\n" for host, name in enumerate(HOSTS))
        (folder / "names").write_text(f"127.0.0.1 localhost\n{''.join(names)}")
        (folder / "slurm.conf").write_text(_CONFIGURATION.format(folder=folder))
        # Without this, slurmd looks for mounted cgroups, which the lab's hosts do not have.
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(32))
        files = {"socket": "munge", "key-file": "munge.key", "pid-file": "pid", "seed-file": "seed"}
        options = [f"--{option}={folder / name}" for option, name in files.items()]
        shell.program(*self.on(0), "munged", "--foreground", "--force", *options)
        wait_for((folder / "munge").exists, "munged")
        shell.program(*self.on(0), "slurmctld", "-D").says("Running as primary controller")
        for host in range(len(HOSTS)):
            shell.program(*self.on(host), "slurmd", "-D")
        wait_for(lambda: self.ask("sinfo", "-hNo", "%t").split() == ["idle"] * 3, "idle hosts")
        self._daemons = self._pids()

    def on(self, host):
        named = self._lab.named(host, self._lab.folder / "names", HOSTS[host])
        path = f"PATH={sysconfig.get_path('scripts')}:{os.environ['PATH']}"
        return *named, "env", f"SLURM_CONF={self._lab.folder}/slurm.conf", path

    def ask(self, *words):
        """Run a command on the first host, in the shell's folder, and return its output."""
        words = map(str, (*self.on(0), *words))
        return subprocess.check_output(list(words), cwd=self._shell.folder, text=True, timeout=60)

    def submit(self, *words):
        """Submit a job, and return its number."""
        return self.ask("sbatch", "--parsable", *words).strip()

    def output(self, job):
        file = self._shell.folder / f"slurm-{job}.out"
        return file.read_text() if file.exists() else ""

    def ends(self, job):
        """Wait until the hosts have no process but their daemons, and return the job's state."""
        ended = self._lab.folder / "ended"  # which is cheaper to watch than squeue
        self.wait(job, lambda: f"JobId={job} " in ended.read_text(), "the job's end")
        self.wait(job, lambda: not self.ask("squeue", "-h"), "the end of every job")
        self.wait(job, lambda: self._pids() <= self._daemons, "the end of every process", 5)
        return self.ask("squeue", "-h", "--states=all", "-o%T", "-j", job).strip()

    def wait(self, job, condition, what, timeout=180):
        """Like `wait_for`, but it asks less often, and a failure shows the job's output."""
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            assert time.monotonic() < deadline, f"still waiting for {what}:\n{self.output(job)}"
            time.sleep(0.5)
        return result

    def _pids(self):
        return set().union(*map(self._lab.pids, range(len(HOSTS))))
