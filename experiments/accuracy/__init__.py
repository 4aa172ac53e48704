"""The default estimator against its peers: error of the cdf, log score and coverage."""
