requirements:
  - id: OQ-37
    risk: high
    text: verify finds any change to the files of a run or to its audit log.
    evidence: [runs.tampering]
  - id: OQ-38
    risk: medium
    text: A rerun keeps the previous run and continues its audit log.
    evidence: [runs.history]
  - id: OQ-39
    risk: high
    text: compare passes equal tables and finds each kind of difference.
    evidence: [runs.comparison]
  - id: OQ-40
    risk: medium
    text: The cross-check agrees with lifelines and cvxpy.
    evidence: [runs.cross_check]
  - id: OQ-41
    risk: medium
    text: A simulation study recovers what theory predicts.
    evidence: [runs.simulation]
  - id: OQ-42
    risk: medium
    text: A rerun leaves the files that trialswitch did not write as they are.
    evidence: [folders.other_files]
  - id: OQ-43
    risk: high
    text: A rerun does not hide an edit of the run before it.
    evidence: [folders.altered_history]
  - id: OQ-44
    risk: high
    text: verify --rerun finds rows removed from the results or the model data, though the hashes were redone.
    evidence: [folders.rebuilt]
  - id: OQ-45
    risk: high
    text: verify --expect tells the run on record from any other.
    evidence: [folders.expected_hash]
  - id: OQ-46
    risk: medium
    text: The audit log does not take its user from the environment.
    evidence: [folders.account]
  - id: OQ-47
    risk: medium
    text: verify finds a change to a simulation study.
    evidence: [folders.sealed_study]
  - id: OQ-48
    risk: low
    text: An analysis has a file name that Windows allows, whatever its id.
    evidence: [folders.file_names]
  - id: PQ-01
    risk: high
    text: A whole run agrees with its reference values, verifies, and is reproduced exactly.
    evidence: [runs.whole_run]
