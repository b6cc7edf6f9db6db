"""Reading tables as people save them, and the `data` subject."""
