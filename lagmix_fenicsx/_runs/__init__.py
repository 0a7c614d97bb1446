"""From a request to its stored results and report."""
