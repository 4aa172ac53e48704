"""The default model: parametric families, and departures from them. docs/statistical-model.md defines it."""
