"""The default model: parametric families whose log densities may be perturbed. docs/statistical-model.md defines it."""
