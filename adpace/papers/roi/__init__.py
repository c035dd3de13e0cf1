"""The ROI paper's experiments. They run through `comparison`."""
