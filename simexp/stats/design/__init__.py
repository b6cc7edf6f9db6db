"""From variables to model matrices, and the groups that rows belong to."""
