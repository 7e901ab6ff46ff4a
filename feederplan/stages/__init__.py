"""When to build: a schedule from plans of single stages, and what planners publish with it."""
