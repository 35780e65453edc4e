requirements:
  - id: OQ-23
    risk: high
    text: SAS transport and sas7bdat files are read exactly.
    evidence: [readers.sas]
  - id: OQ-24
    risk: high
    text: Dataset-JSON is read exactly, in each version and form.
    evidence: [readers.dataset_json]
  - id: OQ-25
    risk: high
    text: CSV and TSV files are read exactly, as SAS, R and Excel save them.
    evidence: [readers.text]
  - id: OQ-26
    risk: high
    text: Excel workbooks, Parquet files and DataFrames are read exactly.
    evidence: [readers.other]
  - id: OQ-27
    risk: high
    text: A truncated file is refused, and the message names the file.
    evidence: [readers.truncated]
  - id: OQ-28
    risk: high
    text: A faulty plan is refused, and the message gives the line of the fault.
    evidence: [data_checks.plan_errors]
  - id: OQ-29
    risk: high
    text: Each data error stops the run and names its patients, and clean data passes.
    evidence: [data_checks.errors, data_checks.clean_data]
  - id: OQ-30
    risk: medium
    text: Each data warning is reported with its patients.
    evidence: [data_checks.warnings]
  - id: OQ-31
    risk: medium
    text: Patients who are left out or treated specially are counted and named.
    evidence: [data_checks.notes]
  - id: OQ-50
    risk: high
    text: A plan with pooled arms, derived strata, times from other datasets, an earlier data cut and several estimands gives the results of independent software.
    evidence: [derivations.estimands]
  - id: OQ-51
    risk: high
    text: A condition selects the patients that SQL selects, also where numbers are missing.
    evidence: [derivations.conditions]
  - id: OQ-52
    risk: medium
    text: The counts of each derivation are correct.
    evidence: [derivations.counts]
  - id: OQ-53
    risk: medium
    text: An invalid condition or a missing dataset is refused, and the message gives the line of the plan.
    evidence: [derivations.refusals]
  - id: OQ-54
    risk: high
    text: The function trialswitch.estimate, called on a DataFrame, agrees with independent software.
    evidence: [derivations.one_call]
  - id: OQ-55
    risk: high
    text: With several sources of switches and another subject identifier, the earliest switch counts, and switchers are counted by source and therapy.
    evidence: [real_datasets.switch_sources]
  - id: OQ-56
    risk: high
    text: Several longitudinal values on one day are resolved as the plan says.
    evidence: [real_datasets.same_day]
  - id: OQ-57
    risk: high
    text: A switch that is dated outside follow-up draws a warning or an error that names the likely cause.
    evidence: [real_datasets.causes]
  - id: OQ-58
    risk: medium
    text: The descriptive tables use the plan's default kind and level of confidence interval.
    evidence: [real_datasets.descriptive_intervals]
