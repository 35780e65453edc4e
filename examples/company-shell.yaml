# An example of a company's report shell, which selects, numbers and titles the outputs of the demo.
# To use it, copy this file next to the plan that `trialswitch demo` writes, and add this line under `report`:
#   shell: company-shell.yaml
header:
  left: [Example Pharma, "Protocol {study}"]
  right: ["{status}", "Page {page} of {pages}"]
footer:
  left: ["Program: {plan}", "Source: {inputs}"]
  right: ["Data cut-off: {cutoff}", "{produced}"]
decimals: {hr: 2}
outputs:
  - name: baseline
    number: 14.1.2
    file: t_demog
    titles: [Demographic and Baseline Characteristics]
  - name: rpsftm.survival
    number: 14.2.3.1
    file: t_os_rpsftm
    titles: [Overall Survival Adjusted for Crossover, Rank-Preserving Structural Failure Time Model]
    footnotes: [Crossover was allowed after confirmed progression.]
    rows: [events, {median: "Median, months (95% CI)"}, hr, p_value, psi]
  - name: rpsftm.curves
    number: 14.2.3.2
    file: f_os_rpsftm
    titles: [Kaplan-Meier Plot of Overall Survival Adjusted for Crossover]
  - name: forest
    number: 14.2.3.3
    file: f_os_forest
    titles: [Overall Survival by Method of Adjustment]
    rows: [itt, {rpsftm: RPSFTM}, {ipcw: IPCW}, {tvw: External controls}]
