requirements:
  - id: OQ-60
    risk: high
    text: compare finds a changed digit, a removed row and a changed title in an RTF table, and not its page layout.
    evidence: [qc.printed_tables]
  - id: OQ-61
    risk: medium
    text: compare refuses an RTF file that has no table, is cut short, or is nested too deeply.
    evidence: [qc.refusals]
  - id: OQ-62
    risk: high
    text: compare matches the files of two folders and the sheets of two workbooks, and reports any on one side only.
    evidence: [qc.collections]
  - id: OQ-63
    risk: high
    text: compare matches intervals within the tolerance, and pairs what was named differently.
    evidence: [qc.keys_and_names]
  - id: OQ-64
    risk: high
    text: The trace has each subject's counterfactual time and recensoring, and each resample.
    evidence: [qc.traced_times]
  - id: OQ-65
    risk: high
    text: The trace has the probabilities behind each weight, and each switcher's donors.
    evidence: [qc.traced_weights]
  - id: OQ-66
    risk: medium
    text: explain tells a subject's source records, and what each analysis did with them.
    evidence: [qc.story]
  - id: OQ-67
    risk: high
    text: The transport and Dataset-JSON files hold the analysed rows, and no value is cut to fit.
    evidence: [qc.adam]
  - id: OQ-68
    risk: high
    text: The ARS reporting event holds the results and the plan's reasons, and each id in it refers to something.
    evidence: [qc.ars]
  - id: OQ-69
    risk: high
    text: compare finds a superscript, a strike-through, a picture, a changed data cut-off, and content that it cannot interpret.
    evidence: [qc.visible_changes]
  - id: OQ-230
    risk: high
    text: compare reads Word files, text listings and PDFs, and finds a value that stands under the other arm.
    evidence: [qc.other_formats]
  - id: OQ-231
    risk: medium
    text: The comparison of two runs starts with their counts and the plan options that differ.
    evidence: [qc.two_runs]
