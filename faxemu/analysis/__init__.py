"""Explains a recorded call: its ladder, exchanges and pages, the rules it broke, and why it ended.

`analyser` says what happened, `rules` judge it, `diagnosis` names the cause, and `examine` does all
three. `printout` and `report` show the verdict.
"""
