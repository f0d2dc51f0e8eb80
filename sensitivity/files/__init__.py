"""Reading the files that people save: text, tables, workbooks and TOML."""
