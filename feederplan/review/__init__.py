"""Questions to a published run: replay, stress and compare."""
