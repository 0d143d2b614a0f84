"""The report: results and files, measured by the requirements, as records and as text.

It may import all that `mission` may.
"""
