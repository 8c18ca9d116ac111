"""Files as people save them, read and written without knowing what they are for.

A reader goes by the content and not the name, limits the size, and names the line of a problem.

    problems           a problem with its file, line and fix
    text               bytes to text; `lookalikes` evens out Cyrillic and Latin letters
    tables, workbook   CSV and .xlsx to rows of text; `xlsx_parts` streams the archive
    yaml_text          YAML, with each value as it was typed
    translation_files  gettext files
    sheets             rows to CSV, .xlsx, Markdown, JSON or a terminal

It may import `southbound`, and nothing else of the gateway.
"""
