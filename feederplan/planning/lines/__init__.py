"""The upper layer: which lines to build and to switch."""
