requirements:
  - id: OQ-140
    risk: high
    text: >-
      A condition in SAS WHERE syntax selects the same patients in every file format. Blank text is a value, and a
      missing number leaves the condition unknown.
    evidence: [conditions.selections]
  - id: OQ-141
    risk: medium
    text: A SAS file in another encoding is read exactly when the encoding is given, and is otherwise reported as such.
    evidence: [readers.encodings]
  - id: OQ-142
    risk: medium
    text: The ADaM and ARS exports keep the data's own values and types, and keep external controls apart.
    evidence: [exports.own_values]
