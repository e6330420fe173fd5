"""From a file to the texts in it that may hold a table: archives, workbooks and encodings."""
