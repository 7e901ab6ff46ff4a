"""The study that `feederplan demo` plans. `examples/generate.py` writes its tables."""
