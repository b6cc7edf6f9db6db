"""The `simexp` command."""
