"""From a study to cells, streams and the order of work."""
