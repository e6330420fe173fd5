"""Run the `channel-server` command as `python -m channel_server`."""

from channel_server.cli import main

if __name__ == "__main__":
    main(prog_name="channel-server")
