"""Compiled programs, and the folder that keeps them from one process to the next."""
