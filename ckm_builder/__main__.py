"""Run `ckm-builder` as `python -m ckm_builder`."""

from ckm_builder.cli import main

if __name__ == "__main__":
    main(prog_name="ckm-builder")
