"""What to build, and how to run it."""
