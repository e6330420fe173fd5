"""What every process that joins a run does: register, keep time, follow the epochs and leave."""
