"""Every method that gives an interval or a p-value, crossed with awkward cases."""
