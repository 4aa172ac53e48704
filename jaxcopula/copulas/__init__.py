"""Copulas as pytrees: one at a time, and as the batches of draws that models return."""
