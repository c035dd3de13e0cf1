"""The test-bed paper's experiments. They run through `comparison`."""
