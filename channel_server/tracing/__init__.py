"""Ray-trace a scene with Sionna RT, and write the paths as a DeepMIMO v4 folder."""
