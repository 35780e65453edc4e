requirements:
  - id: OQ-160
    risk: high
    text: The Word report shows the results and users' text, in native tables and with described figures.
    evidence: [word.report]
  - id: OQ-161
    risk: low
    text: The Word report takes its styles, and none of its text, from a reference document.
    evidence: [word.reference_document]
  - id: OQ-162
    risk: medium
    text: Without Pango, a run writes Word in place of the default PDF, and refuses a PDF that is asked for by name.
    evidence: [word.without_pango]
  - id: OQ-163
    risk: medium
    text: A run that is refused while it writes its files changes nothing in the folder.
    evidence: [folders.refused_late]
  - id: OQ-164
    risk: medium
    text: Verification does not mistake a user's file in history/ for an altered run.
    evidence: [folders.file_in_history]
