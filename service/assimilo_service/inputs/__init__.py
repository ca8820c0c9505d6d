"""From the bytes of a request to a batch of readings."""
