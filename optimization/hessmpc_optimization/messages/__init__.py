"""The request and the answer, and the checks that a request must pass."""
