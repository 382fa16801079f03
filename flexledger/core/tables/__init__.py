"""Reading and writing tables as people save them: delimited text and xlsx workbooks."""
