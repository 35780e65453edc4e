"""Compare outputs as a person sees them: RTF, Word, PDF, workbooks, CSV files and fixed-width listings.

Each reader turns a file into pages of lines (`lines`). Whatever it cannot interpret stays in the text as a
placeholder with a digest (`text`), so that it differs whenever its content does. `layout` then finds the titles,
headings and footnotes, `columns` places the cells, `repeats` marks what pagination added, and `differences` compares.
"""
