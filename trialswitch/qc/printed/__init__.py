"""Tables as they are delivered: RTF files, and sheets or CSV files of cells."""
