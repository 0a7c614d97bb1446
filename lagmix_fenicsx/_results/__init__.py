"""The numbers of a run: their records, their folder, their summary in words, and the report."""
