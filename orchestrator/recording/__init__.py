"""Write a run's folder as the run goes, and keep account of what casts doubt on its figures."""
