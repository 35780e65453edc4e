requirements:
  - id: OQ-32
    risk: medium
    text: Numbers are rounded as SAS rounds them.
    evidence: [kernels.rounding]
  - id: OQ-33
    risk: high
    text: The PDF shows the results and users' text, with embedded fonts and bookmarks.
    evidence: [runs.pdf]
    needs_pdf: true
  - id: OQ-34
    risk: high
    text: The workbook holds results as numbers and users' text as text.
    evidence: [runs.excel]
  - id: OQ-35
    risk: high
    text: The RTF files show the results and users' text.
    evidence: [runs.rtf]
  - id: OQ-36
    risk: medium
    text: The HTML page shows the results and users' text, and loads nothing.
    evidence: [runs.page]
