"""Run the `bs-node` command as `python -m bs_node`."""

from bs_node.cli import main

if __name__ == "__main__":
    main(prog_name="bs-node")
