"""The network's part of each model. Only this folder relies on the grid being a tree."""
