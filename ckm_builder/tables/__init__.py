"""Reading surveys, points and beam patterns from the tables that people and instruments save."""
