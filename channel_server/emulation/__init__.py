"""One run's truth, epoch by epoch: where the users go, their channels' phases, their echoes and their rates."""
