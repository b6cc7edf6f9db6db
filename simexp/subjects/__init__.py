"""The subjects other than a model: a real data set, and an integral."""
