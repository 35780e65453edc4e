requirements:
  - id: OQ-37
    risk: high
    text: verify finds any change to a run folder or its audit log.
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
  - id: PQ-01
    risk: high
    text: A whole run agrees with its reference values, verifies, and is reproduced exactly.
    evidence: [runs.whole_run]
