requirements:
  - id: OQ-180
    risk: medium
    text: >-
      The specification table of an analysis states the options that were used, including the defaults, and it changes
      when any option of a built-in method changes.
    evidence: [reporting.stated_options, reporting.every_option]
  - id: OQ-181
    risk: high
    text: >-
      A sensitivity analysis that is requested with the plan key vary gives the same results as that analysis written
      out in full in the plan.
    evidence: [reporting.variations]
  - id: OQ-182
    risk: high
    text: >-
      The coefficients of the outcome model, and the log-likelihood and AIC of the first stage of two-stage estimation
      (TSE), agree with R. So do the estimates of models with squared and logarithmic terms.
    evidence: [reporting.models]
  - id: OQ-183
    risk: high
    text: >-
      A report shell selects, orders and renames outputs and their rows, and each row keeps its own results.
    evidence: [reporting.shell]
