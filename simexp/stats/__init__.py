"""Statistics on blocks of data sets. Nothing here knows of configs, workers or folders."""
