"""What lets one formula run on NumPy arrays, with nothing to compile, and on JAX's, under `jit`, `vmap` and `grad`."""
