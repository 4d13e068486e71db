"""Random combinations of arguments, checked against an independent log of the calls.

`problems` draws a problem with a known optimum, `cases` draws the arguments, `solving` runs them,
and `guarantees` holds one check for each promise of `docs/edge-cases.md`. A new argument joins
`cases.draw_keywords`. `make combinations` runs many more cases than the test suite does.
"""
