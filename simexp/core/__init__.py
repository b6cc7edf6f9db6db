"""The plugin interfaces, on which every stage rests."""
