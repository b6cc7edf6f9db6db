"""The formula language, and the variables, regressors and statistics that are written in it."""
