"""Which of a survey's columns hold what, and how its beams are numbered.

A survey has one of three forms:

- Wide: a column for each beam, as in `beam_00, beam_01`.
- Long: a row for each beam, with the columns `SSB Index, SS-RSRP`.
- Ranked: several such pairs in a row, as in `SSB Index 1, RSRP 1, SSB Index 2, RSRP 2`. The number
  that sets a pair apart is its rank.

`forms.find_form` decides among them, with `wide` for the first form, `pairs` for the other two, and
`cells` for the cell and carrier. `advice` explains a table that has none of the forms. Throughout,
a column is given by its position in the header.
"""

ROLE_NAMES = ("x", "y", "lat", "lon", "beams", "beam", "rsrp", "cell", "carrier")
"""The roles that `--column` can give, and whose columns a map remembers."""
