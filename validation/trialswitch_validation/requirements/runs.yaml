requirements:
  - id: OQ-37
    risk: high
    text: The verify command detects a change to the files of a run or to its audit log.
    evidence: [runs.tampering]
  - id: OQ-38
    risk: medium
    text: A new run in the same folder keeps the previous run and continues its audit log.
    evidence: [runs.history]
  - id: OQ-39
    risk: high
    text: The compare command accepts equal tables, and detects unequal values and missing, extra or repeated rows and variables.
    evidence: [runs.comparison]
  - id: OQ-40
    risk: medium
    text: In the cross-check, hazard ratios and standard errors agree with lifelines, and balancing weights agree with cvxpy.
    evidence: [runs.cross_check]
  - id: OQ-41
    risk: medium
    text: A simulation study gives the coverage and the standard deviation that statistical theory predicts.
    evidence: [runs.simulation]
  - id: OQ-42
    risk: medium
    text: A new run in the same folder does not change files that trialswitch did not write.
    evidence: [folders.other_files]
  - id: OQ-43
    risk: high
    text: A new run in the same folder does not conceal an edit that was made to the previous run.
    evidence: [folders.altered_history]
  - id: OQ-44
    risk: high
    text: The command verify --rerun detects rows removed from the results or the model data, even if the hashes were recomputed.
    evidence: [folders.rebuilt]
  - id: OQ-45
    risk: high
    text: The command verify --expect distinguishes the run whose audit hash was recorded from any other run.
    evidence: [folders.expected_hash]
  - id: OQ-46
    risk: medium
    text: The user name in the audit log cannot be changed through environment variables.
    evidence: [folders.account]
  - id: OQ-47
    risk: medium
    text: The verify command detects a change to the files of a simulation study.
    evidence: [folders.sealed_study]
  - id: OQ-48
    risk: low
    text: The files of an analysis have names that are valid on Windows, whatever the id of the analysis.
    evidence: [folders.file_names]
  - id: PQ-01
    risk: high
    text: A complete run agrees with its reference values, passes verification, and is reproduced exactly by a second run.
    evidence: [runs.whole_run]
