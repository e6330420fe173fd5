"""Tables as people and instruments save them: files, headers, units, numbers and places.

Nothing here knows what a table is about. A reader describes its columns as `columns.Role`s, and is handed the first
table that it can understand by `search.open_table`.
"""
