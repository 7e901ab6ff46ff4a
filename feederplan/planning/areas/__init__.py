"""Planning a large network feeder by feeder, in parallel."""
