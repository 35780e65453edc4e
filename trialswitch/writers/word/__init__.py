"""The Word report, written with python-docx."""
