"""The default estimator against its peers: rare joint events, error of the cdf, log score and coverage."""
