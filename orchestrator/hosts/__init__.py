"""Start a run's processes: on this machine, or on others through ssh.

`placement` decides where each goes, by the hosts file of `inventory`. `children` starts local
processes. For another host, `ssh` keeps a `login` to an `agent` there, which starts them as its own
children. A `guard` cleans up after whoever is killed.
"""
