"""All that exists only so that programs, configs and folders of earlier releases work."""
