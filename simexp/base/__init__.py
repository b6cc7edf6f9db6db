"""What every part builds on: values, the kinds of plugin, the registry, and calling a plugin."""
