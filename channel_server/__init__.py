"""The emulated radio world, which alone knows where the users are and what their channels are.

- `world`: what stays the same in every run: sites, cells, paths and noise. Start here.
- `models`: opens the world that a scenario asks for, a `planned_world` or a `city`.
- `channels`: the interface of a channel model, and the paper's model.
- `layout`, `links`, `taps`: the geometry of cells, and the steps from paths to channel vectors.
- `emulation`: one run, epoch by epoch: motion, handover, echoes, and the true SINR and rates.
- `service`: the process that serves the emulation to the base stations.
- `survey`: the measurements from which channel knowledge maps are built.
- `movement`: reads recorded or simulated tracks for the users to follow.
- `ray_tracing`: ray-traces a scene into a folder that `city` can open.
"""
