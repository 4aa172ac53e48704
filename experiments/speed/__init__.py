"""The speed benchmark. It runs on whichever device JAX finds."""
