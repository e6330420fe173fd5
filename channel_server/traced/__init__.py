"""Ray-traced channels from a DeepMIMO folder: its files, its angles, the cells of its sites, and the world."""
