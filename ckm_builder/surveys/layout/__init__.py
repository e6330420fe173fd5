"""Which of a survey's columns hold what, and how its beams are numbered."""
