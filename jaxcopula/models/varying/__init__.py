"""Margins and dependence that vary with covariates. docs/covariates.md has the model."""
