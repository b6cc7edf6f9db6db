"""The user's own code: what it reaches, keeping its calls apart, and sending it to workers."""
