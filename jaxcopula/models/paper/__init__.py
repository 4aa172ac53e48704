"""What the models on a doubly stochastic matrix share. Each is a likelihood, and takes any of the priors here."""
