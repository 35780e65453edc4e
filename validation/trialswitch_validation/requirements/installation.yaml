requirements:
  - id: IQ-01
    risk: medium
    text: Python and each library are installed in a supported version.
    evidence: [installation.versions]
  - id: IQ-02
    risk: high
    text: The installed files of trialswitch and its plugins are unchanged.
    evidence: [installation.file_hashes]
  - id: IQ-03
    risk: low
    text: The fonts of the reports are installed, and contain the special characters that the reports use.
    evidence: [installation.fonts]
  - id: IQ-04
    risk: medium
    text: Every installed plugin loads without an error.
    evidence: [installation.plugins]
