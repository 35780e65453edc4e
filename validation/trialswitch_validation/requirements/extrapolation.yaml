requirements:
  - id: OQ-70
    risk: high
    text: Each of the ten parametric distributions gives flexsurv's or a second implementation's likelihood, mean and survival.
    evidence: [extrapolation.distributions]
  - id: OQ-71
    risk: high
    text: A parametric fit allows for weights and late entry, and its covariance is clustered by subject.
    evidence: [extrapolation.weights_and_entry]
  - id: OQ-72
    risk: high
    text: A parametric fit that the data cannot support is not estimable, with its reason, and so is an interval that would take psi as known.
    evidence: [extrapolation.refusals]
  - id: OQ-73
    risk: high
    text: extrapolation.xlsx holds the fitted parameters as numbers, survival as formulae, and users' text as text.
    evidence: [extrapolation.workbook]
  - id: OQ-74
    risk: high
    text: A joint model, waning, the general population's hazard, cure and discounting each give the result that algebra gives for constant hazards.
    evidence: [extrapolation.assumptions]
  - id: OQ-75
    risk: high
    text: A life table is read as published. A table with a gap, with a probability outside 0 to 1, or without a patient's age or sex is refused.
    evidence: [extrapolation.life_tables]
  - id: OQ-76
    risk: high
    text: extrapolation.xlsx shows the assumptions in use, and stores the value of a formula beside the formula.
    evidence: [extrapolation.workbook_inputs]
