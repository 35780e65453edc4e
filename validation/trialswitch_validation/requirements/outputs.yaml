requirements:
  - id: OQ-32
    risk: medium
    text: Printed numbers are rounded as in SAS, with halves rounded away from zero.
    evidence: [kernels.rounding]
  - id: OQ-33
    risk: high
    text: The PDF report shows the results and the user's text as typed, and has embedded fonts and bookmarks.
    evidence: [runs.pdf]
    needs_pdf: true
  - id: OQ-34
    risk: high
    text: The Excel workbook stores results as numbers, and stores the user's text as text and never as a formula.
    evidence: [runs.excel]
  - id: OQ-35
    risk: high
    text: The RTF files show the results and the user's text as typed.
    evidence: [runs.rtf]
  - id: OQ-36
    risk: medium
    text: The HTML report shows the results and the user's text as typed, and loads no external resources.
    evidence: [runs.page]
