"""What a plugin's author subclasses, declares and registers."""
