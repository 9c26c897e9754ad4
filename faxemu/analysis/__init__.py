"""Explains a recorded call: its ladder, exchanges and pages, the rules it broke, and why it ended.

`analyser` says what happened, `rules` judge it, `endings` and `diagnosis` name the outcome and its
cause, and `examine` does all of that. `printout`, `index` and `report` show the verdict.
"""
