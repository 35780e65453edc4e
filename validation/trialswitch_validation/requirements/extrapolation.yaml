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
