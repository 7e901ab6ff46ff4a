"""Candidate lines, catalogues and prices."""
