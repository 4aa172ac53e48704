"""The paper's model, a prior on a doubly stochastic matrix, under each of its likelihoods."""
