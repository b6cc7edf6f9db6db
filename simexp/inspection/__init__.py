"""Looking into a study's code: what it reaches, whose it is, and its fingerprint."""
