"""Reading data files, and preparing their columns for a study."""
