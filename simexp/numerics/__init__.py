"""Numerical routines that plugins share. Built-ins and third parties use them alike."""
