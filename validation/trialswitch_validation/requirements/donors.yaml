requirements:
  - id: OQ-120
    risk: high
    text: >-
      In the refined donor methods, a patient who is replaced at time s has the weight G(t-)/G(s) at time t, or a dropout
      time drawn from G. G is the arm's probability of not having dropped out. The published variants are unchanged.
    evidence: [donors.dropout_by_algebra]
  - id: OQ-121
    risk: medium
    text: >-
      The Monte Carlo error of a confidence limit is reported, and an analysis warns when it exceeds a tenth of the
      standard error.
    evidence: [donors.monte_carlo]
  - id: PQ-40
    risk: high
    text: >-
      The refined methods with external donors find the hazard ratio without switching when many patients drop out, and
      when survivors are censored at their last contact.
    evidence: [donors.dropout_by_simulation]
  - id: PQ-41
    risk: high
    text: The standard error of refined kmi matches the spread of its estimates when most control patients switch.
    evidence: [donors.imputation_variance]
  - id: PQ-42
    risk: high
    text: >-
      Variance ratios are reported after weighting. When external controls differ from the trial in spread, the analysis
      warns and names the term to add.
    evidence: [donors.spread]
  - id: PQ-43
    risk: high
    text: >-
      A donor method warns of a baseline variable in the plan that predicts survival, differs between the groups
      compared and is not balanced.
    evidence: [donors.omitted]
  - id: PQ-44
    risk: high
    text: >-
      A difference in progression-free survival between external and trial controls is attributed to recording or to
      prognosis where the data allow it. The drift correction is not advised for a difference in recording.
    evidence: [donors.drift]
