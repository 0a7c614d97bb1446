"""The grid section of Eclipse's input, read by the rules of OPM Flow.

OPM's own parser is no choice here, since it needs a whole deck and has wheels for Linux alone. The
tests compare with it.
"""
