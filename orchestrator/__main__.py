"""The `orchestrator` command as a program of its own, also by `python -m orchestrator`."""

import gc
import os


def program() -> None:
    """Run the command line, with short cuts that only the owner of the process may take."""
    # The linear algebra starts no threads, which would only spin, and would forbid forking.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    gc.disable()  # all that the imports make stays in use
    from orchestrator.cli import OWN_PROCESS, main

    gc.freeze()
    gc.enable()
    main(prog_name="orchestrator", obj=OWN_PROCESS)


if __name__ == "__main__":
    program()
