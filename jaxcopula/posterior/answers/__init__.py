"""Probabilities, quantiles, samples and checks in the data's own units: functions of the draws and the margins.

A new answer is a function that takes a `Record` first, and the line that makes it a method of `Fit`.
"""
