"""Where a node believes its users to be: a Kalman filter for each, fed by echoes and fixes."""
