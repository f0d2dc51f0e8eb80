"""A TMB or RTMB model, as an R script builds it."""
