"""Reading and writing files: text, numbers, tables, workbooks, TOML, R data and ADMB's formats."""
