"""Linear and mixed-integer programs and their solution. Nothing here knows about grids."""
